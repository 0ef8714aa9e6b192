"""Checks of DOF maps and meshes."""
