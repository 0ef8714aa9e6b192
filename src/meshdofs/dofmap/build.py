"""From a mesh and its elements to a DOF map."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from meshdofs.arrays import index_type
from meshdofs.dofmap.block import Block
from meshdofs.dofmap.dofmap import DofMap
from meshdofs.dofmap.domain import whole_mesh
from meshdofs.dofmap.numbering import first_dofs, number_cells
from meshdofs.elements.element import Element
from meshdofs.errors import MeshdofsError
from meshdofs.families.choice import chosen_elements
from meshdofs.mesh.mesh import Mesh


def number_type(dtype: Any, num_dofs: int) -> type:
    """int32 while the numbers fit, unless the caller has chosen."""
    if dtype is None:
        return index_type(num_dofs)
    chosen = next((each for each in (np.int32, np.int64) if np.dtype(each) == dtype), None)
    if chosen is None:
        raise MeshdofsError(f"DOF numbers are int32 or int64, not {dtype!r}")
    if num_dofs > np.iinfo(chosen).max:
        raise MeshdofsError(f"{num_dofs} DOFs do not fit in 32 bits; ask for int64")
    return chosen


def build_dofmap(
    mesh: Mesh,
    family: str | Element | Mapping[str, Element],
    degree: int | None = None,
    *,
    variant: str | None = None,
    discontinuous: bool = False,
    dtype: Any = None,
) -> DofMap:
    """The DOF map of a family and degree, or of {cell type: element}, on a mesh.

    dtype: int32 or int64 for `dofs`; by default the narrower that fits.
    """
    if not isinstance(mesh, Mesh):
        raise MeshdofsError(f"expected a Mesh, as read_mesh gives, not {type(mesh).__name__}")
    elements = chosen_elements(mesh.cells, family, degree, variant, discontinuous)
    domain = whole_mesh(mesh)
    num_dofs = first_dofs(domain.topology, elements)[2]
    dofs = number_cells(domain.topology, elements, domain.cell_info, number_type(dtype, num_dofs))
    blocks = [Block(elements[name], dofs[name], domain.cell_info[name]) for name in dofs]
    return DofMap(mesh, blocks, num_dofs)
