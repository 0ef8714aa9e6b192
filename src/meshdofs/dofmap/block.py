"""A block: cells of one type with one element, their DOFs and their transformations."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from meshdofs.arrays import Array, Immutable, frozen
from meshdofs.elements.element import Element
from meshdofs.errors import MeshdofsError
from meshdofs.orientation import unpack_orientations
from meshdofs.transformations.base import changes
from meshdofs.transformations.batch import EntityMatrices, multiply_cells

_NUMBER_TYPES = (np.float32, np.float64, np.complex64, np.complex128)


class Block(Immutable):
    """With T = transformation(i), the conforming basis on cell i is φ = T φ̂, pushed forward.

    ĉ = Tᵀ c[dofs],   b = T b̂,   A = T_test Â T_trialᵀ,   c[dofs] = T⁻ᵀ ĉ

    dofs: (cells, dim) global DOF numbers. cell_info: (cells,) uint32, as in DOLFINx.
    """

    cell_type: str
    element: Element
    dofs: Array
    cell_info: Array
    _rows: Array | None

    def __init__(
        self, element: Element, dofs: Array, cell_info: Array, rows: Array | None = None
    ) -> None:
        self._set(cell_type=element.cell_type, element=element, dofs=frozen(dofs))
        self._set(cell_info=frozen(cell_info), _rows=rows)

    @cached_property
    def cells(self) -> Array:
        """(cells,) row numbers in mesh.cells[cell_type]."""
        return frozen(np.arange(len(self.dofs)) if self._rows is None else self._rows)

    @cached_property
    def edge_reflections(self) -> Array:
        """(cells, edges) α. An interval has no edges but itself, and so no columns."""
        return unpack_orientations(self.cell_type, self.cell_info, 1)[0]

    @cached_property
    def face_reflections(self) -> Array:
        """(cells, faces) α; no columns below 3D."""
        return unpack_orientations(self.cell_type, self.cell_info, 2)[0]

    @cached_property
    def face_rotations(self) -> Array:
        """(cells, faces) β, which is not the count r in `cell_info`; no columns below 3D."""
        return unpack_orientations(self.cell_type, self.cell_info, 2)[1]

    def _matrices(self, transpose: bool = False, inverse: bool = False) -> list[EntityMatrices]:
        if self.element.transformations_are_permutations:
            return []
        return self.element._entity_matrices(transpose, inverse)

    @cached_property
    def needs_transformation(self) -> bool:
        """False where every T is the identity."""
        for _, shifts, mask, matrices in self._matrices():
            if any(changes(matrices)[self.cell_info >> shift & mask].any() for shift in shifts):
                return True
        return False

    def transformation(self, index: int) -> Array:
        """(dim, dim): T of the block's cell `index`."""
        matrix = np.eye(self.element.dim)
        for dofs, shifts, mask, matrices in self._matrices():
            matrix[dofs[:, :, None], dofs[:, None]] = matrices[
                self.cell_info[index] >> shifts & mask
            ]
        return matrix

    def _take(self, indices: Array | slice) -> "Block":
        """The block of some of the cells."""
        return Block(self.element, self.dofs[indices], self.cell_info[indices], self.cells[indices])

    def _checked_axis(self, data: Any, axis: int) -> int:
        if not isinstance(data, np.ndarray):
            raise MeshdofsError(f"apply works in place on a NumPy array, not {type(data).__name__}")
        if data.dtype not in _NUMBER_TYPES:
            raise MeshdofsError(f"apply needs float32, float64 or complex data, not {data.dtype}")
        if not data.flags.writeable:
            raise MeshdofsError("apply works in place, but the array is read-only; pass a copy")
        if not isinstance(axis, int | np.integer) or not 0 < abs(axis) < data.ndim:
            raise MeshdofsError(
                f"axis {axis!r} is not a DOF axis of data of shape {data.shape}; "
                "axis 0 runs over the block's cells"
            )
        if (len(data), data.shape[axis]) != self.dofs.shape:
            raise MeshdofsError(
                f"the data have shape {data.shape}, but need {len(self.dofs)} cells along axis 0 "
                f"and {self.element.dim} DOFs along axis {axis}"
            )
        return axis % data.ndim

    def apply(
        self, data: Array, axis: int = 1, transpose: bool = False, inverse: bool = False
    ) -> None:
        """Multiply each cell's data in place, along `axis`, by T, Tᵀ, T⁻¹ or T⁻ᵀ.

        Axis 0 runs over the block's cells. For matrices, A = T Â Tᵀ is `apply` along axis 1
        and then along axis 2, both without `transpose`.
        """
        axis = self._checked_axis(data, axis)
        matrices = self._matrices(transpose, inverse)
        if not matrices or not data.size:
            return
        packed = np.require(data, requirements=["C", "A"]).view(np.ndarray)
        # Complex numbers are pairs of reals, on which the real T acts alike.
        real = packed.view(packed.real.dtype)
        shape = (len(data), prod(data.shape[1:axis]), self.element.dim, -1)
        multiply_cells(matrices, self.cell_info, real.reshape(shape))
        if not np.may_share_memory(packed, data):
            data[...] = packed

    def __repr__(self) -> str:
        return f"<Block: {len(self.dofs)} cells of {self.element}>"
