"""Gmsh's MSH format, versions 1 to 4.1, and live Gmsh models."""
