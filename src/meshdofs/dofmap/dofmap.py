"""The DOF map."""

from collections.abc import Iterable

import numpy as np

from meshdofs.arrays import Array, Immutable, frozen, members_by_label
from meshdofs.dofmap.block import Block
from meshdofs.mesh.facets import boundary_facets
from meshdofs.mesh.groups import GroupKey
from meshdofs.mesh.lookup import Occurrences, find_entities
from meshdofs.mesh.mesh import Mesh
from meshdofs.mesh.topology import Topology


class DofMap(Immutable):
    """Global DOF numbers and transformations for the cells of a mesh, in blocks."""

    mesh: Mesh
    num_dofs: int
    blocks: tuple[Block, ...]

    def __init__(self, mesh: Mesh, blocks: Iterable[Block], num_dofs: int) -> None:
        self._set(mesh=mesh, blocks=tuple(blocks), num_dofs=int(num_dofs))

    @property
    def _topology(self) -> Topology:
        return self.mesh._topology

    def _block(self, cell_type: str) -> Block:
        return next(block for block in self.blocks if block.cell_type == cell_type)

    def _closure_dofs(self, places: Iterable[Occurrences]) -> Array:
        chosen = np.zeros(self.num_dofs, dtype=np.bool_)
        for cell_type, entity, rows in places:
            block = self._block(cell_type)
            chosen[block.dofs[rows[:, None], block.element._closure_dofs(entity)]] = True
        return frozen(np.flatnonzero(chosen), self.blocks[0].dofs.dtype)

    def boundary_dofs(self) -> Array:
        """The sorted DOFs of the facets that have one cell, with their edges and vertices."""
        return self._closure_dofs(
            Occurrences(cell_type, (self.mesh.dim - 1, facet), pairs[rows, 0])
            for cell_type, pairs in boundary_facets(self._topology).items()
            for facet, rows in members_by_label(pairs[:, 1]).items()
        )

    def group_dofs(self, group: GroupKey) -> Array:
        """The sorted DOFs of a group's members and of all that lies on their boundaries."""
        found = self.mesh.groups[group]
        places = [Occurrences(name, (found.dim, 0), rows) for name, rows in found.cells.items()]
        for entity_type, vertices in found.entities.items():
            within, present = find_entities(
                self.mesh.cells, len(self.mesh.points), entity_type, vertices
            )
            if not present.all():
                raise self.mesh._error(
                    f"group {found}: the {entity_type} with the vertices "
                    f"{vertices[present.argmin()].tolist()} lies on no cell"
                )
            places += within
        return self._closure_dofs(places)

    def __repr__(self) -> str:
        cells = sum(len(block.dofs) for block in self.blocks)
        element = self.blocks[0].element
        return f"<DofMap: {element.family} {element.degree}, {self.num_dofs} DOFs on {cells} cells>"
