import importlib

import pytest
from builders import ROOT


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def test_first_map(example):
    dofmap, report = example("first_map").main()
    edges, triangles, quadrilaterals = 24, 10, 2
    assert report.ok and dofmap.num_dofs == 2 * edges + 2 * triangles + 4 * quadrilaterals
