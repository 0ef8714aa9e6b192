"""The public names. Everything else in the package may change between releases."""

from meshdofs.errors import MeshdofsError, MeshError, MeshWarning
from meshdofs.mesh.groups import Group
from meshdofs.mesh.mesh import Mesh

__all__ = ["Group", "Mesh", "MeshError", "MeshWarning", "MeshdofsError"]
