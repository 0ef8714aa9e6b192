"""Maxwell eigenvalues with element matrices from FFCx. Needs fenics-ffcx and a C compiler.

FFCx's kernels give Â in Basix's reference basis; meshdofs numbers and transforms it.
"""

import tempfile
from pathlib import Path

import basix.ufl
import numpy as np
import ufl
from ffcx.codegeneration import jit
from maxwell import eigenvalues

import meshdofs as md


def spectrum(mesh: md.Mesh, degree: int) -> tuple[int, np.ndarray]:
    element = basix.ufl.element("N1curl", "tetrahedron", degree)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    space = ufl.FunctionSpace(domain, element)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    forms = [ufl.inner(ufl.curl(u), ufl.curl(v)) * ufl.dx, ufl.inner(u, v) * ufl.dx]
    with tempfile.TemporaryDirectory() as folder:
        compiled, module, _ = jit.compile_forms(forms, cache_dir=folder)
    ffi = module.ffi

    dofmap = md.build_dofmap(mesh, md.from_basix(element))
    (block,) = dofmap.blocks
    corners = mesh.points[mesh.cells["tetrahedron"]]
    matrices = []
    for form in compiled:
        kernel = form.form_integrals[0].tabulate_tensor_float64
        local = np.zeros((len(corners), element.dim, element.dim))
        for pair in zip(local, corners, strict=True):
            matrix, coordinates = (ffi.from_buffer("double[]", array) for array in pair)
            kernel(matrix, ffi.NULL, ffi.NULL, coordinates, ffi.NULL, ffi.NULL, ffi.NULL)
        matrices.append(md.sparsity_pattern(dofmap))
        md.add_matrices(matrices[-1], block, local)
    return eigenvalues(dofmap, *matrices)


if __name__ == "__main__":
    unit_cube = md.read_mesh(Path(__file__).parents[1] / "meshes" / "tetrahedra.msh")
    print((spectrum(unit_cube, 3)[1][:11] / np.pi**2).round(3))
