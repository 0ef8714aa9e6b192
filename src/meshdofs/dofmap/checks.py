"""Validation of blocks that come from outside: a saved file, or another code."""

from typing import Any

import numpy as np

from meshdofs.arrays import Array
from meshdofs.dofmap.block import Block
from meshdofs.elements.element import Element
from meshdofs.errors import MeshdofsError
from meshdofs.mesh.checks import integer_array
from meshdofs.transformations.bits import bit_field


def _checked_cell_info(element: Element, cell_info: Any, count: int) -> Array:
    what = f"cell_info[{element.cell_type!r}]"
    words = integer_array(cell_info, (count,), what).astype(np.int64)
    cell, in_use = element._cell, 0
    impossible = np.zeros(count, dtype=np.bool_)
    for entity in cell.edges_and_faces:
        shift, mask = bit_field(cell, entity)
        in_use |= mask << shift
        if cell.entity_type(entity) == "triangle":
            impossible |= words >> shift & mask >= 6
    impossible |= words & ~in_use != 0
    if impossible.any():
        row = impossible.argmax()
        raise MeshdofsError(
            f"{what}, row {row}: {words[row]:#x} is no orientation of a {cell.name}"
        )
    return words.astype(np.uint32)


def checked_block(
    element: Element, count: int, dofs: Any, cell_info: Any, rows: Array | None = None
) -> Block:
    """A block of `count` cells with its own copies of the arrays."""
    what = f"dofs[{element.cell_type!r}]"
    numbers = integer_array(dofs, (count, element.dim), what)
    if numbers.min(initial=0) < 0:
        raise MeshdofsError(f"{what}, row {numbers.min(axis=1).argmin()}: a DOF number is negative")
    if cell_info is None:
        return Block(element, numbers.copy(), np.zeros(count, dtype=np.uint32), rows)
    return Block(element, numbers.copy(), _checked_cell_info(element, cell_info, count), rows)
