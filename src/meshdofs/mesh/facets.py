"""Facets: how many cells each has, and which lie on the boundary."""

import numpy as np

from meshdofs.arrays import Array
from meshdofs.cells import SHARED_TYPES, reference_cell
from meshdofs.compiled import kernel, unsigned
from meshdofs.mesh.topology import Topology


def facet_offsets(topology: Topology) -> dict[str, int]:
    """Where each facet type starts in one numbering of all facets, and under "" their count."""
    dim = reference_cell(next(iter(topology.cells))).dim
    types = [name for name in SHARED_TYPES if reference_cell(name).dim == dim - 1]
    starts = np.cumsum([0] + [topology.counts[name] for name in types]).tolist()
    return dict(zip([*types, ""], starts, strict=True))


def facet_columns(topology: Topology, cell_type: str) -> tuple[Array, int, Array]:
    """(table, first, offsets): local facet f of cell c is table[c, first + f] + offsets[f]."""
    cell = reference_cell(cell_type)
    starts = facet_offsets(topology)
    offsets = np.array([starts[SHARED_TYPES[len(facet) - 1]] for facet in cell.facets])
    table = topology.entities[cell_type]
    if cell.dim == 1:
        table = topology.vertex_numbers[topology.cells[cell_type]]
        table.flags.writeable = False
    return unsigned(table), table.shape[1] - len(offsets), offsets


def cell_facets(topology: Topology, cell_type: str) -> Array:
    """(cells, facets) numbers in the one numbering of all facets."""
    table, first, offsets = facet_columns(topology, cell_type)
    return table[:, first:] + offsets


@kernel
def _count_cells(table: Array, first: int, offsets: Array, counts: Array) -> None:
    for cell in range(len(table)):
        for local in range(len(offsets)):
            facet = np.uint64(table[cell, first + local] + offsets[local])
            counts[facet] += counts[facet] < 255


def cells_per_facet(topology: Topology) -> Array:
    """(facets,) uint8, capped at 255."""
    counts = np.zeros(facet_offsets(topology)[""], dtype=np.uint8)
    for cell_type in topology.cells:
        _count_cells(*facet_columns(topology, cell_type), counts)
    return counts


def select_facets(topology: Topology, chosen: Array) -> dict[str, Array]:
    """{cell type: (n, 2) pairs (cell, local facet)} of the facets in a (facets,) mask."""
    return {name: np.argwhere(chosen[cell_facets(topology, name)]) for name in topology.cells}


def boundary_facets(topology: Topology) -> dict[str, Array]:
    return select_facets(topology, cells_per_facet(topology) == 1)
