"""Poisson's equation with PETSc: mpiexec -n 4 python examples/petsc_poisson.py

Each rank assembles its own cells in local numbers, and PETSc adds up the rows that are shared.
"""

from mpi4py import MPI  # isort: skip

import numpy as np
import poisson
from cube_mesh import cube_mesh
from petsc4py import PETSc

import meshdofs as md
from meshdofs import parallel


def solve(dofmap: parallel.DistributedDofMap) -> np.ndarray:
    """The coefficients that this rank owns."""
    local, numbers = dofmap.local, dofmap.local_to_global.astype(PETSc.IntType)
    entries, load = md.sparsity_pattern(local), np.zeros(local.num_dofs)
    for block in local.blocks:
        stiffness, forces = poisson.element_tensors(local.mesh, block)
        md.add_matrices(entries, block, stiffness)
        md.add_vectors(load, block, forces)
    wall, entries = dofmap.group_dofs("wall"), entries.tocoo()
    load[wall] = 0

    sizes = (dofmap.num_owned, dofmap.num_dofs)
    matrix = PETSc.Mat().createAIJ((sizes, sizes))
    matrix.setPreallocationCOO(numbers[entries.row], numbers[entries.col])
    matrix.setValuesCOO(entries.data.astype(PETSc.ScalarType))
    matrix.zeroRowsColumns(numbers[wall])
    u, b = matrix.createVecs()
    b.setValues(numbers, load, addv=True)
    b.assemble()

    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType("jacobi")
    solver.setTolerances(rtol=1e-13)
    solver.solve(b, u)
    return u.array.copy()


def main() -> None:
    comm = MPI.COMM_WORLD
    # Every rank makes the whole mesh here only to compare with the serial answer.
    whole = cube_mesh(4)
    cells = {name: rows[comm.rank :: comm.size] for name, rows in whole.cells.items()}
    groups = {"wall": whole.groups["wall"].entities}
    mesh = parallel.DistributedMesh(cells, whole.points, whole.node_tags, groups)
    dofmap = parallel.build_dofmap(mesh, "Lagrange", 3)
    u = solve(dofmap)

    serial = md.build_dofmap(whole, "Lagrange", 3)
    answer, expected = poisson.solve(serial), np.empty(dofmap.local.num_dofs)
    for block, all_cells in zip(dofmap.blocks, serial.blocks, strict=True):
        expected[block.dofs] = answer[all_cells.dofs[comm.rank :: comm.size]]
    difference = comm.reduce(np.abs(u - expected[: dofmap.num_owned]).max(), MPI.MAX)
    if comm.rank == 0:
        print(f"{dofmap.num_dofs} DOFs on {comm.size} ranks, max u = {answer.max():.4f}")
        print(f"largest difference from the serial answer: {difference:.1e}")


if __name__ == "__main__":
    main()
