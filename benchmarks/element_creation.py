"""Seconds to create each Lagrange, N1curl and RT element of degree 6, beside Basix."""

import time

import basix

import meshdofs as md
from meshdofs.families import catalogue, lagrange

CELLS = ("triangle", "quadrilateral", "tetrahedron", "hexahedron", "prism", "pyramid")
FAMILIES = {"Lagrange": "P", "N1curl": "N1E", "RT": "RT"}


def forget_elements():
    catalogue._create.cache_clear()
    lagrange.lagrange.cache_clear()


def measure():
    """{(family, cell): (our seconds, Basix's or None)}, base transformations included."""
    times = {}
    for family, their_name in FAMILIES.items():
        for cell in CELLS:
            forget_elements()
            start = time.perf_counter()
            assert md.create_element(family, cell, 6).base_transformations
            ours, theirs = time.perf_counter() - start, None
            if family == "Lagrange" or cell not in ("prism", "pyramid"):
                variant = "equispaced" if family == "Lagrange" else "legendre"
                names = basix.ElementFamily[their_name], basix.CellType[cell]
                start = time.perf_counter()
                basix.create_element(*names, 6, basix.LagrangeVariant[variant])
                theirs = time.perf_counter() - start
            times[family, cell] = ours, theirs
    return times


if __name__ == "__main__":
    for (family, cell), (ours, theirs) in measure().items():
        print(f"{family:9}{cell:14}{ours:7.3f} s", f"{theirs / ours:5.1f}× Basix" if theirs else "")
