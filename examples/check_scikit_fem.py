"""Check real DOF maps of scikit-fem, as they are and with what makes them conforming left out."""

import numpy as np
import skfem

import meshdofs as md


def imported(basis: skfem.Basis, element: md.Element, use_signs: bool = True) -> md.DofMap:
    """scikit-fem has the same basis functions as `element`, in another order and other signs."""
    points = md.quadrature("triangle", 6)[0]
    theirs = [
        np.atleast_2d(basis.elem.lbasis(points.T, i)[0]).T.ravel() for i in range(basis.Nbfun)
    ]
    ours = element.tabulate(points).swapaxes(0, 1).reshape(element.dim, -1)
    match = np.rint(ours @ np.linalg.pinv(theirs))
    order = np.abs(match).argmax(axis=1)
    signs = np.ones((basis.mesh.nelements, 1)) * match.sum(axis=1)
    if use_signs and hasattr(basis.elem, "orient"):
        signs *= np.transpose([basis.elem.orient(basis.mapping, i) for i in order])
    mesh = md.Mesh(basis.mesh.p.T, {"triangle": basis.mesh.t.T})
    return md.DofMap.from_arrays(mesh, element, basis.element_dofs[order].T, signs=signs)


def main() -> list[md.ContinuityReport]:
    ordered = skfem.MeshTri().refined(2)
    turned = skfem.MeshTri(
        ordered.p, np.random.default_rng(0).permuted(ordered.t, axis=0), sort_t=False
    )
    cubic, edge = (
        md.create_element("P", "triangle", 3, "equispaced"),
        md.create_element("N1curl", "triangle", 1),
    )
    maps = {
        "P3, vertices sorted": imported(skfem.Basis(ordered, skfem.ElementTriP3()), cubic),
        "P3, sort_t=False": imported(skfem.Basis(turned, skfem.ElementTriP3()), cubic),
        "N1, with its signs": imported(skfem.Basis(turned, skfem.ElementTriN1()), edge),
        "N1, without them": imported(skfem.Basis(turned, skfem.ElementTriN1()), edge, False),
    }
    reports = [md.check_continuity(dofmap) for dofmap in maps.values()]
    for name, report in zip(maps, reports, strict=True):
        print(name, report, sep="\n")
    return reports


if __name__ == "__main__":
    main()
