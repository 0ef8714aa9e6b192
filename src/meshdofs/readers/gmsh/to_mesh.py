"""From one Gmsh model, or those of a mesh's partitions, to a mesh."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from meshdofs.arrays import Array, first_of_each, members_by_label, row_classes
from meshdofs.errors import MeshError
from meshdofs.mesh.from_elements import ElementBlock, GroupLabel, join, mesh_from_elements, warn
from meshdofs.mesh.links import PeriodicLink
from meshdofs.mesh.mesh import Mesh
from meshdofs.mesh.node_orders import to_reference_order
from meshdofs.readers.gmsh.element_types import KINDS
from meshdofs.readers.gmsh.model import Elements, Link, Model, ModelEntity
from meshdofs.readers.gmsh.node_table import NodeTable

_SHAPES = {1: "curves", 2: "surfaces", 3: "volumes"}


def _label(model: Model, dim: int, number: int) -> GroupLabel:
    return dim, number, model.names.get((dim, number), model.names.get((None, number)))


def _node_rows(elements: Elements, table: NodeTable) -> Array:
    def describe(index: int) -> str:
        return f"{elements.locate(index)}: element {elements.tags[index]}"

    order = to_reference_order("gmsh", KINDS[elements.type_number])
    return table.rows(elements.nodes, order, describe)


def _without_repeats(corners: Array, physicals: Array) -> tuple[Array, Array]:
    """(kept rows, each row's place among them). MSH 2 lists an element once for each group.

    Copies within one group are true duplicates, and are kept for the mesh checks to find.
    """
    everything = np.arange(len(corners))
    if (physicals == physicals[0]).all():
        return everything, everything
    # Sums of scrambled vertices are cheap, and leave few rows to compare exactly.
    scrambled = corners.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    sums = (scrambled ^ scrambled >> np.uint64(29)).sum(axis=1)
    ordered = np.sort(sums)
    rows = np.flatnonzero(np.isin(sums, ordered[1:][ordered[1:] == ordered[:-1]]))
    shapes = row_classes(np.sort(corners[rows], axis=1))
    listings = row_classes(np.column_stack([shapes, physicals[rows]]))
    order = np.argsort(listings, kind="stable")
    turn = np.empty_like(order)
    turn[order] = np.arange(len(rows)) - first_of_each(listings[order])[listings[order]]
    same = row_classes(np.column_stack([shapes, turn]))
    original = everything.copy()
    original[rows] = rows[first_of_each(same)[same]]
    is_kept = original == everything
    return np.flatnonzero(is_kept), (np.cumsum(is_kept) - 1)[original]


def _listed_block(model: Model, parts: Sequence[Elements], table: NodeTable) -> ElementBlock:
    """All elements of one type in MSH 1 or 2."""
    nodes = join([_node_rows(part, table) for part in parts])
    physicals = join([np.asarray(part.physicals) for part in parts])
    partitions = join([np.asarray(part.partitions) for part in parts])
    block = ElementBlock(KINDS[parts[0].type_number], nodes, join([p.tags for p in parts]), {})
    kept, places = _without_repeats(block.corners, physicals)
    if len(kept) < len(nodes):
        block = replace(block, nodes=nodes[kept], tags=block.tags[kept])
    members = {
        _label(model, block.dim, number): places[rows]
        for number, rows in members_by_label(physicals).items()
        if number != 0
    }
    owners = partitions[kept] - 1 if (partitions > 0).all() else None
    return replace(block, members=members, partitions=owners)


def _blocks(models: Sequence[Model], table: NodeTable) -> list[ElementBlock]:
    blocks, listed = [], defaultdict(list)
    for model in models:
        for elements in model.elements:
            if elements.entity is None:
                listed[elements.type_number].append(elements)
                continue
            entity = model.entities.get(elements.entity, ModelEntity([]))
            if entity.is_copy:
                continue
            count, dim = len(elements.tags), elements.entity[0]
            members = {_label(model, dim, n): np.arange(count) for n in entity.physicals if n}
            owners = None if entity.partition is None else np.full(count, entity.partition - 1)
            kind, nodes = KINDS[elements.type_number], _node_rows(elements, table)
            blocks.append(ElementBlock(kind, nodes, elements.tags, members, owners))
    named = replace(models[0], names={k: v for model in models for k, v in model.names.items()})
    return blocks + [_listed_block(named, parts, table) for parts in listed.values()]


def _periodic_link(link: Link, table: NodeTable) -> PeriodicLink:
    """Pairs whose nodes were not saved are left out: Gmsh lists them even so."""
    saved = link.pairs[np.isin(link.pairs, table.tags).all(axis=1)]
    rows = np.searchsorted(table.tags, saved)
    return PeriodicLink(rows[:, 1], rows[:, 0], link.affine, link.dim)


def _warn_of_missing_dimension(models: Sequence[Model], mesh: Mesh) -> None:
    """Once any physical group exists, Gmsh saves only the elements that are in one."""
    known = [dim for model in models for dim, _ in (*model.entities, *model.names)]
    model_dim = max((dim for dim in known if dim is not None), default=0)
    grouped = any(group.counts for group in mesh.groups.values() if group.dim == mesh.dim)
    if mesh.dim < model_dim:
        opening = f"the model has {_SHAPES[model_dim]}, but the file holds no cells of them, so it"
    elif not any(m.entities for m in models) and grouped and mesh.dim == 2 < mesh.gdim:
        opening, model_dim = "the file holds only tagged surfaces in 3D, so it", 3
    else:
        return
    warn(
        mesh.source,
        f"{opening} is read as a {_SHAPES[mesh.dim][:-1]}. To get the {_SHAPES[model_dim]}, mesh "
        "them and put them in a physical group too, or set Mesh.SaveAll",
    )


def to_mesh(models: Sequence[Model], source: str) -> Mesh:
    nodes = [block for model in models for block in model.nodes if len(block.tags)]
    if not nodes:
        raise MeshError(f"{source}: there are no nodes; was the model meshed before it was saved?")
    table = NodeTable(nodes)
    blocks = _blocks(models, table)
    declared = [
        _label(m, dim, number) for m in models for dim, number in m.names if dim is not None
    ]
    links = [_periodic_link(link, table) for model in models for link in model.links]
    mesh = mesh_from_elements(
        table.points, blocks, declared, source, node_tags=table.tags, periodic_links=links
    )
    _warn_of_missing_dimension(models, mesh)
    return mesh
