"""Check real DOF maps of DOLFINx, with and without its orientation bits. Needs dolfinx."""

from mpi4py import MPI  # isort: skip

import basix.ufl
import dolfinx
import numpy as np
import ufl

import meshdofs as md


def shuffled_box(cell_type: str) -> dolfinx.mesh.Mesh:
    box = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 3, 3, 3, dolfinx.mesh.CellType[cell_type])
    rng, cells = np.random.default_rng(0), box.geometry.dofmaps[0].astype(np.int64)
    turns = rng.choice(md.reference_cell(cell_type).symmetries, len(cells))
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(3,)))
    turned = np.take_along_axis(cells, turns, axis=1)
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, turned, domain, box.geometry.x)


def main() -> None:
    for cell_type in ("tetrahedron", "hexahedron"):
        theirs = shuffled_box(cell_type)
        theirs.topology.create_entity_permutations()
        cell_info = {cell_type: theirs.topology.get_cell_permutation_info()}
        # DOLFINx orients by its own vertex numbers, so the points are put in that order.
        cells = theirs.topology.connectivity(3, 0).array.reshape(len(cell_info[cell_type]), -1)
        points = np.empty_like(theirs.geometry.x)
        points[cells] = theirs.geometry.x[theirs.geometry.dofmaps[0]]
        mesh = md.Mesh(points, {cell_type: cells})
        for family in ("Lagrange", "N1curl", "RT"):
            space = dolfinx.fem.functionspace(theirs, (family, 3))
            element, dofs = (
                md.from_basix(space.element.basix_element),
                {cell_type: space.dofmap.list},
            )
            print(
                element, md.check_continuity(md.DofMap.from_arrays(mesh, element, dofs, cell_info))
            )
            ours = md.build_dofmap(mesh, element).blocks[0].cell_info
            print("  cell_info is the same:", np.array_equal(ours, cell_info[cell_type]))
            if family != "Lagrange":
                report = md.check_continuity(md.DofMap.from_arrays(mesh, element, dofs))
                print(f"  without it: {'no change' if report.ok else 'FAULTS'}, {report.faults[0]}")


if __name__ == "__main__":
    main()
