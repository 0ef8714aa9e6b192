"""Mesh data, and the edges and faces of its cells."""
