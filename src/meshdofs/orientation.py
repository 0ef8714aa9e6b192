"""Low-to-high orientation of every edge and face, packed as DOLFINx's `cell_info`.

An edge has α = 1 when its first vertex has the higher number. A face's vertex numbers h are
listed around its perimeter, and o is the position of the least: α = 1 if h[o+1] > h[o-1], and
β = (n - o) mod n. The word holds α + 2r, with r = β where α = 0 and r = o where α = 1.
"""

from functools import cache
from itertools import permutations

import numpy as np

from meshdofs.arrays import Array, frozen
from meshdofs.cells import reference_cell
from meshdofs.compiled import kernel, run_split, unsigned, wide
from meshdofs.transformations.bits import bit_field


@cache
def _comparison_tables(cell_type: str) -> tuple[Array, Array, Array, Array]:
    """Tables that turn comparisons of vertex numbers into orientations, without branches.

    pairs (entities, 6, 2): the local vertices to compare; counts (entities,): how many pairs;
    shifts (entities,); codes (entities, 64): the orientation for each pattern of outcomes.
    """
    cell = reference_cell(cell_type)
    entities = cell.edges_and_faces
    pairs = np.zeros((len(entities), 6, 2), dtype=np.uint8)
    counts, shifts = np.zeros((2, len(entities)), dtype=np.uint8)
    codes = np.zeros((len(entities), 64), dtype=np.uint8)
    for e, entity in enumerate(entities):
        vertices = np.array(cell.entity_vertices(entity))
        first, second = np.triu_indices(len(vertices), 1)
        counts[e], shifts[e] = len(first), bit_field(cell, entity)[0]
        pairs[e, : len(first)] = np.column_stack([vertices[first], vertices[second]])
        numbers = np.array(list(permutations(range(len(vertices)))))
        patterns = (numbers[:, first] > numbers[:, second]) @ (1 << np.arange(len(first)))
        codes[e, patterns] = entity_orientations(cell.entity_type(entity), numbers)
    return pairs, counts, shifts, codes


def entity_orientations(entity_type: str, numbers: Array) -> Array:
    """(n,) α + 2r of edges or faces from their (n, corners) vertex numbers in local order."""
    if entity_type == "interval":
        return (numbers[:, 0] > numbers[:, 1]).astype(np.uint32)
    around = numbers[:, reference_cell(entity_type).perimeter]
    rows, size = np.arange(len(around)), around.shape[1]
    least = around.argmin(axis=1)
    alpha = around[rows, (least + 1) % size] > around[rows, least - 1]
    return (alpha + 2 * np.where(alpha, least, -least % size)).astype(np.uint32)


@kernel
def _orient(
    start: int,
    stop: int,
    cells: Array,
    pairs: Array,
    counts: Array,
    shifts: Array,
    codes: Array,
    cell_info: Array,
) -> None:
    for cell in range(start, stop):
        word = 0
        for e in range(len(pairs)):
            pattern = 0
            for p in range(counts[e]):
                pattern |= (cells[cell, pairs[e, p, 0]] > cells[cell, pairs[e, p, 1]]) << p
            word |= wide(codes[e, np.uint8(pattern)]) << wide(shifts[e])
        cell_info[cell] = word


def orient_cells(cell_type: str, cells: Array) -> Array:
    """(cells,) uint32 `cell_info` from (cells, corners) global vertex numbers."""
    cell_info = np.empty(len(cells), dtype=np.uint32)
    tables = _comparison_tables(cell_type)
    run_split(_orient, len(cells), cells.shape[1], unsigned(frozen(cells)), *tables, cell_info)
    return frozen(cell_info)


def unpack_orientations(cell_type: str, cell_info: Array, dim: int) -> tuple[Array, Array]:
    """(α, β), each (cells, entities) uint8, of a cell's edges (dim 1) or faces (dim 2)."""
    cell = reference_cell(cell_type)
    entities = [entity for entity in cell.edges_and_faces if entity[0] == dim]
    fields = [(*bit_field(cell, e), len(cell.entity_vertices(e))) for e in entities]
    shifts, masks, sizes = np.array(fields, dtype=np.uint8).reshape(-1, 3).T
    codes = (cell_info[:, None] >> shifts).astype(np.uint8) & masks
    alpha, r = codes & 1, codes >> 1
    return frozen(alpha), frozen(np.where(alpha, (sizes - r) % sizes, r))
