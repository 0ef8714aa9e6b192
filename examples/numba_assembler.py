"""An H(curl) mass matrix from a Numba loop that transforms each cell's matrix itself."""

import numba
import numpy as np
from cube_mesh import cube_mesh
from scipy.sparse import coo_array, csr_array

import meshdofs as md


@numba.njit
def cell_matrices(tables: tuple, basis: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """basis: (points, dim, 3). metrics: (cells, points, 3, 3), J⁻¹J⁻ᵀ dx."""
    dim = basis.shape[1]
    matrices = np.zeros((len(metrics), dim, dim))
    for cell, matrix in enumerate(matrices):
        for q, i, j in np.ndindex(len(basis), dim, dim):
            for a, b in np.ndindex(3, 3):
                matrix[i, j] += basis[q, i, a] * metrics[cell, q, a, b] * basis[q, j, b]
        md.transform_cell(tables, cell, matrix)  # T Â
        md.transform_cell(tables, cell, matrix.T)  # T Â Tᵀ
    return matrices


def mass_matrix(dofmap: md.DofMap) -> csr_array:
    total = csr_array((dofmap.num_dofs,) * 2)
    for block in dofmap.blocks:
        points, weights = md.quadrature(block.cell_type, 2 * block.element.degree)
        jacobians = md.jacobians(dofmap.mesh, block.cell_type, points, block.cells)
        dx = np.abs(np.linalg.det(jacobians)) * weights
        metrics = np.linalg.inv(jacobians.swapaxes(2, 3) @ jacobians) * dx[:, :, None, None]
        matrices = cell_matrices(block.cell_tables(), block.element.tabulate(points), metrics)
        rows, columns = np.broadcast_arrays(block.dofs[:, :, None], block.dofs[:, None, :])
        total += coo_array((matrices.ravel(), (rows.ravel(), columns.ravel())), shape=total.shape)
    return total


def main() -> None:
    dofmap = md.build_dofmap(cube_mesh(2), "N1curl", 2)
    field = md.interpolate(dofmap, lambda x: x)
    print(f"the integral of |x|^2 over the unit cube is {field @ mass_matrix(dofmap) @ field:.12f}")


if __name__ == "__main__":
    main()
