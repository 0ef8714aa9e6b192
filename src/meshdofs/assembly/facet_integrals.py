"""Quadrature and normals on the facets of cells."""

from typing import Any

import numpy as np

from meshdofs.arrays import Array
from meshdofs.cells import Entity, ReferenceCell, reference_cell
from meshdofs.elements.push_forwards import left_inverse, measure
from meshdofs.elements.quadrature import quadrature
from meshdofs.errors import MeshdofsError
from meshdofs.geometry import jacobians
from meshdofs.mesh.mesh import Mesh


def _facet(cell: ReferenceCell, facet: int) -> Entity:
    if facet not in range(len(cell.facets)):
        raise MeshdofsError(f"a {cell.name} has facets 0 to {len(cell.facets) - 1}, not {facet!r}")
    return cell.dim - 1, int(facet)


def facet_quadrature(
    cell_type: str, facet: int, degree: int, symmetry: int = 0
) -> tuple[Array, Array]:
    """(points, tdim) points on a local facet, and the weights of the facet's own reference cell.

    symmetry: for the second side of an interior facet, its entry in `InteriorFacets.symmetries`;
    the points then meet those of the first side one by one.
    """
    cell = reference_cell(cell_type)
    entity = _facet(cell, facet)
    own = reference_cell(cell.entity_type(entity))
    if symmetry not in range(len(own.symmetries)):
        raise MeshdofsError(f"a {own.name} has {len(own.symmetries)} symmetries, not {symmetry!r}")
    corners = cell.vertices[cell.entity_vertices(entity)][list(own.symmetries[symmetry])]
    origin, axes = own.affine_map(corners)
    points, weights = quadrature(own.name, degree)
    return origin + points @ axes.T, weights


def facet_normals(mesh: Mesh, cell_type: str, facet: int, points: Any, cells: Any = None) -> Array:
    """(cells, points, gdim) outward normals at reference points on a local facet.

    Their length is the facet's measure, so n ds is these times the weights of `facet_quadrature`.
    On a surface they lie in the cell's tangent plane.
    """
    cell = reference_cell(cell_type)
    normal = cell.outward_sign(_facet(cell, facet)[1]) * cell.facet_normal(facet)
    maps = jacobians(mesh, cell_type, points, cells)
    return np.abs(measure(maps))[..., None] * (normal @ left_inverse(maps))
