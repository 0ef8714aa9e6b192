"""The cells that a space lives on, with their entities and orientations."""

from collections.abc import Mapping
from dataclasses import dataclass

from meshdofs.arrays import Array
from meshdofs.mesh.mesh import Mesh
from meshdofs.mesh.topology import Topology
from meshdofs.orientation import orient_cells


@dataclass(frozen=True, eq=False)
class Domain:
    """All that a DOF map needs besides its elements."""

    topology: Topology
    cell_info: Mapping[str, Array]


def whole_mesh(mesh: Mesh) -> Domain:
    """Computed once for each mesh."""
    if "domain" not in mesh._cache:
        cell_info = {name: orient_cells(name, cells) for name, cells in mesh.cells.items()}
        mesh._cache["domain"] = Domain(mesh._topology, cell_info)
    return mesh._cache["domain"]
