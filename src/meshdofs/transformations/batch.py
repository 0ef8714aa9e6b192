"""Applying T to the data of many cells at once, with one composed matrix for each orientation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meshdofs.arrays import Array
from meshdofs.compiled import kernel, run_split


class EntityMatrices(NamedTuple):
    """The diagonal blocks of T for entities of a cell that share their matrices.

    dofs: (entities, n) local DOFs. shifts: (entities,) and mask give each one's orientation
    (cell_info >> shift) & mask. matrices: (orientations, n, n).
    """

    dofs: Array
    shifts: Array
    mask: int
    matrices: Array


def compressed_rows(matrices: Array) -> tuple[Array, Array]:
    """(columns, values), each (matrices, n, width): every row's nonzeros, padded with zeros."""
    width = np.count_nonzero(matrices, axis=2).max()
    columns = np.argsort(matrices == 0, axis=2, kind="stable")[:, :, :width]
    return columns, np.take_along_axis(matrices, columns, axis=2)


@kernel
def _multiply(
    start: int,
    stop: int,
    cell_info: Array,
    dofs: Array,
    shifts: Array,
    mask: int,
    matrices: Array,
    data: Array,
) -> None:
    size = dofs.shape[1]
    old = np.empty(size, dtype=data.dtype)
    for cell in range(start, stop):
        for entity in range(len(dofs)):
            orientation = (cell_info[cell] >> shifts[entity]) & mask
            for before in range(data.shape[1]):
                for after in range(data.shape[3]):
                    for j in range(size):
                        old[j] = data[cell, before, dofs[entity, j], after]
                    for i in range(size):
                        total = 0.0
                        for j in range(size):
                            total += matrices[orientation, i, j] * old[j]
                        data[cell, before, dofs[entity, i], after] = total


def multiply_cells(blocks: Sequence[EntityMatrices], cell_info: Array, data: Array) -> None:
    """Multiply real, C-contiguous (cells, before, dim, after) data in place along axis 2."""
    for block in blocks:
        run_split(_multiply, len(data), data[:1].size, cell_info, *block, data)
