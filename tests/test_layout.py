"""Imports point down the floors, and the mesh and element wings know nothing of each other."""

import ast

import pytest
from builders import ROOT

SOURCE = ROOT / "src" / "meshdofs"
FLOORS = [
    ["errors", "arrays", "cells", "compiled", "rows", "memory"],
    ["transformations"],
    ["mesh", "elements"],
    ["readers", "orientation", "families"],
    ["dofmap", "geometry", "proximity"],
    ["validation", "storage", "parallel", "assembly"],
    ["cli", "_api", "__init__", "__main__"],
]
FLOOR = {name: floor for floor, names in enumerate(FLOORS) for name in names}
WINGS = {"mesh": 1, "readers": 1, "orientation": 1, "elements": -1, "families": -1}


@pytest.mark.parametrize(
    "path", sorted(p.relative_to(SOURCE) for p in SOURCE.rglob("*.py")), ids=str
)
def test_imports_point_down(path):
    home = path.parts[0].removesuffix(".py")
    assert home in FLOOR
    for node in ast.walk(ast.parse((SOURCE / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("meshdofs."):
            other = node.module.split(".")[1]
            assert FLOOR[other] <= FLOOR[home], node.module
            assert WINGS.get(other, 0) * WINGS.get(home, 0) >= 0, node.module
