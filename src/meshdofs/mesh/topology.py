"""Global numbers for the vertices, edges and faces of any mix of cells.

Each edge and face is led by its lowest vertex. Cells are bucketed by vertex; within a bucket,
equal entities meet in a small table. Entities are numbered by leader, then by first appearance,
so the numbers do not depend on how the buckets are shared among threads.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from meshdofs.arrays import Array, frozen, index_type
from meshdofs.cells import CELL_TYPES, SHARED_TYPES, Entity, reference_cell
from meshdofs.compiled import kernel, run_jobs, run_split, split, threads_for, unsigned, wide

# Each thread keeps tables as long as the list of points, so their number is capped.
MAX_THREADS = 8


@dataclass(frozen=True, eq=False)
class Topology:
    """Which entities each cell has. Each entity type is numbered from 0 on its own.

    cells: {cell type: (cells, corners)} rows of mesh.points.
    vertex_numbers: (nodes,) the vertex at each point, or -1 where no cell has a corner.
    entities: {cell type: (cells, edges + faces)} in the order of `edges_and_faces`.
    counts: {entity type: how many}, for the types in SHARED_TYPES.
    """

    cells: Mapping[str, Array]
    vertex_numbers: Array
    entities: Mapping[str, Array]
    counts: Mapping[str, int]
    cache: dict[str, Any] = field(default_factory=dict)

    def numbers(self, cell_type: str, entity: Entity) -> Array:
        """(cells,) the global number of one local entity in every cell of a type."""
        if entity[0] == 0:
            return self.vertex_numbers[self.cells[cell_type][:, entity[1]]]
        return self.entities[cell_type][:, reference_cell(cell_type).edges_and_faces.index(entity)]


@cache
def _fans(cell_type: str) -> Array:
    """(8, 4, 5): for each local vertex, one row for each edge that leaves it, padded with -1.

    A row is (edge column, far vertex, face column, side vertex, opposite vertex). Its face is
    the one between this edge and the next around the vertex; the side vertex ends that next
    edge, and only a quadrilateral has an opposite vertex.
    """
    cell = reference_cell(cell_type)
    columns = [set(cell.entity_vertices(entity)) for entity in cell.edges_and_faces]
    fans = np.full((8, 4, 5), -1, dtype=np.int8)
    for vertex in range(cell.num_vertices):
        ends = [min(c - {vertex}) for c in columns if len(c) == 2 and vertex in c]
        faces = [c for c in columns if len(c) > 2 and vertex in c]
        far = ends[0]
        for step in range(len(ends)):
            fans[vertex, step, :2] = columns.index({vertex, far}), far
            if not faces:
                far = ends[-1]
                continue
            face = faces.pop(next(i for i, face in enumerate(faces) if far in face))
            side = next(end for end in ends if end in face and end != far)
            opposite = min(face - {vertex, far, side}, default=-1)
            fans[vertex, step, 2:] = columns.index(face), side, opposite
            far = side
    return fans


@cache
def _entity_table(cell_type: str) -> Array:
    """(edges + faces, 5): each entity's local vertices, padded by repeats, then 0, 1 or 2 for
    an edge, a triangle or a quadrilateral."""
    cell = reference_cell(cell_type)
    vertices = [cell.entity_vertices(entity) for entity in cell.edges_and_faces]
    return frozen([[*(2 * each)[:4], len(each) - 2] for each in vertices], np.uint8)


@kernel
def _bucket_cells(
    start: int, stop: int, cells: Array, first_cell: int, cursors: Array, buckets: Array
) -> None:
    """File 8 * cell + local vertex under each vertex; with empty `buckets`, only count.

    A cell's highest vertex leads nothing, and is left out.
    """
    for cell in range(start, stop):
        highest = 0
        for i in range(1, cells.shape[1]):
            highest = i if cells[cell, i] > cells[cell, highest] else highest
        for i in range(cells.shape[1] - 1):
            local = np.uint64(i + (i >= highest))
            vertex = cells[cell, local]
            if len(buckets):
                buckets[cursors[vertex]] = 8 * (first_cell + cell) + wide(local)
            cursors[vertex] += 1


@kernel
def _match_in_buckets(
    start: int,
    stop: int,
    bounds: Array,
    buckets: Array,
    corners: Array,
    layout: Array,
    fans: Array,
    entities: Array,
    led: Array,
) -> None:
    """Number the entities that each vertex leads from 0, and count them in led[kind, vertex].

    layout[type] is (first cell, offset in corners, corners a cell, offset in entities,
    entities a cell). Tables hold running counts, so an entry from an earlier bucket is stale
    by its value and nothing needs clearing.
    """
    largest = 1
    for vertex in range(start, stop):
        largest = max(largest, wide(bounds[vertex + 1] - bounds[vertex]))
    bits = 10
    while 1 << bits < 8 * largest:
        bits += 1
    edge_to = np.full(led.shape[1], -1, dtype=np.int64)
    face_slots = np.full(1 << bits, -1, dtype=np.int64)
    face_keys = np.empty((4 * largest, 4), dtype=np.int64)
    edges = faces = 0
    for vertex in range(start, stop):
        first_edge, first_face, quadrilaterals, kind = edges, faces, 0, 0
        for position in range(wide(bounds[vertex]), wide(bounds[vertex + 1])):
            entry = wide(buckets[position])
            while entry >> 3 >= layout[kind + 1, 0]:
                kind += 1
            row = (entry >> 3) - layout[kind, 0]
            cell = layout[kind, 1] + row * layout[kind, 2]
            out = layout[kind, 3] + row * layout[kind, 4]
            for step in range(4):
                fan = fans[kind, entry & 7, step]
                if fan[0] < 0:
                    break
                far = wide(corners[np.uint64(cell + fan[1])])
                if far < vertex:
                    continue
                known = edge_to[far] >= first_edge
                edge = edge_to[far] if known else edges
                edge_to[far] = edge
                edges += not known
                entities[np.uint64(out + fan[0])] = edge - first_edge
                if fan[2] < 0:
                    continue
                side = wide(corners[np.uint64(cell + fan[3])])
                opposite = wide(corners[np.uint64(cell + fan[4])]) if fan[4] >= 0 else vertex
                if min(side, opposite) < vertex:
                    continue
                low, high = min(far, side), max(far, side)
                mixed = (low * 0x2545F4914F6CDD1D + high * 0x61C8864680B583EB) ^ opposite
                slot = np.uint64(mixed * 0x2545F4914F6CDD1D) >> np.uint64(64 - bits)
                while True:
                    face = face_slots[slot] - first_face
                    if face < 0:
                        face = faces - first_face
                        face_slots[slot] = faces
                        faces += 1
                        face_keys[face, 0], face_keys[face, 1] = low, high
                        face_keys[face, 2] = opposite
                        face_keys[face, 3] = (
                            quadrilaterals if fan[4] >= 0 else face - quadrilaterals
                        )
                        quadrilaterals += fan[4] >= 0
                        break
                    if (
                        face_keys[face, 0] == low
                        and face_keys[face, 1] == high
                        and face_keys[face, 2] == opposite
                    ):
                        break
                    slot = (slot + np.uint64(1)) & np.uint64(len(face_slots) - 1)
                entities[np.uint64(out + fan[2])] = face_keys[face, 3]
        led[0, vertex] = edges - first_edge
        led[1, vertex] = faces - first_face - quadrilaterals
        led[2, vertex] = quadrilaterals


@kernel
def _add_leader_offsets(
    start: int, stop: int, cells: Array, table: Array, offsets: Array, entities: Array
) -> None:
    for cell in range(start, stop):
        for e in range(len(table)):
            leader = min(
                min(cells[cell, table[e, 0]], cells[cell, table[e, 1]]),
                min(cells[cell, table[e, 2]], cells[cell, table[e, 3]]),
            )
            entities[cell, e] += offsets[table[e, 4], leader]


def _buckets(cells: list[Array], num_points: int, threads: int, dtype: type) -> tuple[Array, Array]:
    """(bounds, buckets): vertex v's cells, ascending, are buckets[bounds[v]:bounds[v + 1]]."""
    firsts = np.cumsum([0, *map(len, cells)]).tolist()
    cursors = unsigned(np.zeros((threads, num_points), dtype=dtype))

    def file_range(thread: int, start: int, stop: int, buckets: Array) -> None:
        for rows, first in zip(cells, firsts, strict=False):
            low, high = max(start - first, 0), min(stop - first, len(rows))
            _bucket_cells(low, high, unsigned(rows), first, cursors[thread], buckets)

    ranges = list(enumerate(split(firsts[-1], threads)))
    run_jobs(file_range, [(t, *span, np.empty(0, cursors.dtype)) for t, span in ranges])
    bounds = np.zeros(num_points + 1, dtype=cursors.dtype)
    np.cumsum(cursors.sum(axis=0, dtype=cursors.dtype), out=bounds[1:])
    position = bounds[:-1]
    for thread in range(threads):
        cursors[thread], position = position, position + cursors[thread]
    buckets = np.empty(bounds[-1], dtype=cursors.dtype)
    run_jobs(file_range, [(t, *span, buckets) for t, span in ranges])
    return bounds, buckets


def build_topology(corners: Array, cells: Mapping[str, Array], is_vertex: Array) -> Topology:
    """The topology of `cells`, which are views of the flat `corners` in CELL_TYPES order."""
    names = sorted(cells, key=CELL_TYPES.index)
    num_points = len(is_vertex)
    # 18 is the most entities that a cell has, and also covers the buckets' 8 * cell + vertex.
    dtype = index_type(max(num_points, 18 * sum(map(len, cells.values()))))
    vertex_numbers = np.cumsum(is_vertex, dtype=dtype) - 1
    counts = dict.fromkeys(SHARED_TYPES, 0) | {"point": int(vertex_numbers[-1]) + 1}
    vertex_numbers[~is_vertex] = -1

    layout = np.zeros((len(names) + 1, 5), dtype=np.int64)
    for kind, name in enumerate(names):
        count, width = cells[name].shape
        layout[kind, [2, 4]] = width, len(reference_cell(name).edges_and_faces)
        layout[kind + 1, [0, 1, 3]] = layout[kind, [0, 1, 3]] + count * np.array(
            [1, width, layout[kind, 4]]
        )
    flat = np.empty(layout[-1, 3], dtype=dtype)
    entities = {
        name: flat[layout[kind, 3] : layout[kind + 1, 3]].reshape(len(cells[name]), layout[kind, 4])
        for kind, name in enumerate(names)
    }
    if flat.size:
        threads = min(threads_for(len(corners)), MAX_THREADS)
        bounds, buckets = _buckets([cells[name] for name in names], num_points, threads, dtype)
        # Low vertices lead more entities, so the cuts balance buckets rather than vertices.
        shares = np.array([start for start, _ in split(len(buckets), threads)], dtype=bounds.dtype)
        cuts = [*np.searchsorted(bounds, shares).tolist(), num_points]
        led = np.zeros((3, num_points), dtype=dtype)
        fans = np.stack([_fans(name) for name in names])
        shared = (bounds, buckets, unsigned(corners), layout, fans, flat, led)
        run_jobs(_match_in_buckets, [(cuts[t], cuts[t + 1], *shared) for t in range(threads)])
        offsets: Array = np.cumsum(led, axis=1, dtype=dtype)
        counts.update(zip(SHARED_TYPES[1:], offsets[:, -1].tolist(), strict=True))
        offsets -= led
        for name, numbers in entities.items():
            arguments = (unsigned(cells[name]), _entity_table(name), offsets, numbers)
            run_split(_add_leader_offsets, len(numbers), numbers.shape[1], *arguments)
    numbered = {name: frozen(entities[name]) for name in cells}
    return Topology(cells, frozen(vertex_numbers), numbered, counts)
