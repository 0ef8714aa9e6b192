"""Finding entities, given by their vertices, in the cells of a mesh."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from meshdofs.arrays import Array, find_rows, frozen
from meshdofs.cells import Entity, reference_cell
from meshdofs.compiled import kernel, run_split, unsigned


class Occurrences(NamedTuple):
    """The cells of one type in which one local entity is among those looked for."""

    cell_type: str
    entity: Entity
    rows: Array


@kernel
def _marked_corners(start: int, stop: int, cells: Array, marked: Array, masks: Array) -> None:
    for cell in range(start, stop):
        mask = 0
        for i in range(cells.shape[1]):
            mask |= marked[cells[cell, i]] << i
        masks[cell] = mask


def entities_within(
    cells: Mapping[str, Array], marked: Array, entity_type: str
) -> Iterator[Occurrences]:
    """The entities of a type whose vertices are all in the (nodes,) mask `marked`."""
    for cell_type, corners in cells.items():
        cell = reference_cell(cell_type)
        masks = np.empty(len(corners), dtype=np.uint8)
        arguments = (unsigned(frozen(corners)), frozen(marked), masks)
        run_split(_marked_corners, len(corners), corners.shape[1], *arguments)
        near = np.flatnonzero(np.bitwise_count(masks) >= reference_cell(entity_type).num_vertices)
        masks = masks[near]
        for entity in cell.entities_of_type(entity_type):
            wanted = sum(1 << vertex for vertex in cell.entity_vertices(entity))
            yield Occurrences(cell_type, entity, near[masks & wanted == wanted])


def corners_of(cells: Mapping[str, Array], place: Occurrences) -> Array:
    """(n, corners) vertices of the occurrences, in their local order."""
    local = reference_cell(place.cell_type).entity_vertices(place.entity)
    return cells[place.cell_type][place.rows[:, None], local]


def find_entities(
    cells: Mapping[str, Array], num_points: int, entity_type: str, vertices: Array
) -> tuple[list[Occurrences], Array]:
    """Where the (n, corners) entities occur, and an (n,) mask of those that occur at all."""
    marked = np.zeros(num_points, dtype=np.bool_)
    marked[vertices] = True
    places = list(entities_within(cells, marked, entity_type))
    if not places:
        return [], np.zeros(len(vertices), dtype=np.bool_)
    wanted = np.sort(vertices, axis=1)
    offered = np.sort(np.concatenate([corners_of(cells, place) for place in places]), axis=1)
    matches = find_rows(np.concatenate([wanted, offered]), wanted)
    found = np.zeros(len(wanted) + 1, dtype=np.bool_)
    found[matches[len(wanted) :]] = True
    hits = np.split(matches[len(wanted) :] >= 0, np.cumsum([len(p.rows) for p in places])[:-1])
    places = [place._replace(rows=place.rows[hit]) for place, hit in zip(places, hits, strict=True)]
    return places, found[matches[: len(wanted)]]
