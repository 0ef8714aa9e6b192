"""Every format but Gmsh's, through meshio."""

from pathlib import Path

import numpy as np

from meshdofs.errors import MeshError
from meshdofs.mesh.from_elements import ElementBlock, mesh_from_elements
from meshdofs.mesh.mesh import Mesh
from meshdofs.mesh.node_orders import CellKind, to_reference_order

_TYPES = {
    "vertex": "point",
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}


def read_with_meshio(path: Path) -> Mesh:
    import meshio

    try:
        source = meshio.read(path)
    except (Exception, SystemExit) as error:
        raise MeshError(f"{path}: meshio cannot read it: {error}") from None
    blocks, count = [], 0
    for cells in source.cells:
        if cells.type not in _TYPES:
            raise MeshError(f"{path}: cells of type {cells.type} are not read")
        kind = CellKind(_TYPES[cells.type])
        nodes = cells.data[:, to_reference_order("vtk", kind)]
        blocks.append(ElementBlock(kind, nodes, count + np.arange(len(nodes)), {}))
        count += len(nodes)
    return mesh_from_elements(source.points, blocks, source=str(path))
