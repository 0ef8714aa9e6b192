import meshio
import numpy as np
import pytest
from builders import grid, sample_mesh, shuffled
from test_check_continuity import WARPS

import meshdofs as md

CUBE = md.reference_cell("hexahedron").vertices
STACK = np.vstack([CUBE, CUBE[4:] + [0, 0, 1], [[0.5, 0.5, 2], [0.5, 0.5, 0]]])
LOWER, APEX = list(range(8)), 12


def cracked():
    left = grid("hexahedron", 2, 2, 2)
    cells = np.vstack([left.cells["hexahedron"], left.cells["hexahedron"] + 27])
    return np.vstack([left.points, left.points + [1, 0, 0]]), {"hexahedron": cells}


def hanging(cell_type):
    coarse, fine = grid(cell_type, 1, 1, 1), grid(cell_type, 2, 2, 2)
    cells = np.vstack([coarse.cells[cell_type], fine.cells[cell_type] + 8])
    points, merged = np.unique(
        np.vstack([coarse.points, fine.points + [1, 0, 0]]), axis=0, return_inverse=True
    )
    return points, {cell_type: merged.ravel()[cells]}


def with_moved_centre(cell_type, position):
    mesh = grid(cell_type, 2, 2, 2)
    points = mesh.points.copy()
    points[13] = position
    return points, mesh.cells


TOPOLOGICAL = {
    "duplicate-cell": (STACK, {"hexahedron": [LOWER, [1, 0, 3, 2, 5, 4, 7, 6]]}),
    "crowded-facet": (STACK, {"tetrahedron": [[4, 5, 6, 0], [4, 5, 6, 8], [4, 5, 6, APEX]]}),
    "diagonal": (STACK, {"hexahedron": [LOWER], "pyramid": [[4, 5, 7, 6, APEX]]}),
    "quad-triangles": (
        STACK,
        {"hexahedron": [LOWER], "tetrahedron": [[4, 5, 6, APEX], [5, 6, 7, APEX]]},
    ),
}
GEOMETRIC = [
    ("crack", 9, cracked()),
    ("hanging-node", 5, hanging("hexahedron")),
    ("hanging-node", None, hanging("tetrahedron")),
    (
        "diagonal",
        None,
        (STACK, {"tetrahedron": [[4, 5, 6, APEX], [5, 6, 7, APEX], [4, 5, 7, 13], [4, 6, 7, 13]]}),
    ),
    ("degenerate", 1, (STACK, {"tetrahedron": [[4, 5, 6, 7]]})),
    ("tangled", None, with_moved_centre("hexahedron", [0.9, 0.9, 0.9])),
    ("tangled", None, with_moved_centre("tetrahedron", [0.5, 0.85, 0.2])),
]


@pytest.mark.parametrize("kind", TOPOLOGICAL)
def test_build_refuses_what_topology_reveals(kind):
    mesh = md.Mesh(*TOPOLOGICAL[kind])
    report = md.check_mesh(mesh)
    assert report.counts[kind] == 1 and report.faults[0].kind == kind
    with pytest.raises(md.MeshError, match=rf"elements \d, \d.* To mend it.*allow '{kind}'"):
        md.build_dofmap(mesh, "Lagrange", 2)
    assert md.build_dofmap(mesh, "Lagrange", 1, allow=kind).num_dofs > 0
    assert md.check_mesh(mesh, allow=report.counts).ok


@pytest.mark.parametrize("warp", WARPS)
@pytest.mark.parametrize(
    ("kind", "count", "arrays"), GEOMETRIC, ids=[each[0] for each in GEOMETRIC]
)
def test_faults_of_geometry_are_found_at_any_scale(kind, count, arrays, warp):
    mesh = shuffled(md.Mesh(WARPS[warp](arrays[0]), arrays[1]))
    report = md.check_mesh(mesh)
    assert kind in report.counts and count in (None, report.counts[kind])
    assert kind == "degenerate" or set(report.counts) == {kind}
    assert md.check_continuity(md.build_dofmap(mesh, "Lagrange", 2)).ok


@pytest.mark.parametrize(
    ("kind", "points", "cells"),
    [
        ("crack", [0, 1, 1, 2], {"interval": [[0, 1], [2, 3]]}),
        ("tangled", [0, 2, 1], {"interval": [[0, 1], [1, 2]]}),
        ("crowded-facet", [0, 1, 2, 3], {"interval": [[0, 1], [1, 2], [1, 3]]}),
        ("tangled", CUBE[:4], {"quadrilateral": [[0, 1, 3, 2]]}),
        ("degenerate", [[0, 0], [1, -1], [1, 1], [1, 0]], {"quadrilateral": [[0, 1, 2, 3]]}),
        ("duplicate-cell", CUBE, {"triangle": [[0, 1, 4], [1, 0, 4]]}),
        ("crack", np.vstack([CUBE, CUBE]), {"triangle": [[0, 1, 4], [8, 9, 2]]}),
        (
            "hanging-node",
            [[0, 0], [0, 2], [-1, 1], [0, 1], [1, 1]],
            {"triangle": [[0, 1, 2], [0, 3, 4], [3, 1, 4]]},
        ),
    ],
)
def test_faults_below_three_dimensions(kind, points, cells):
    assert md.check_mesh(md.Mesh(points, cells)).faults[0].kind == kind


def test_a_duplicate_among_neighbours_is_called_a_duplicate():
    mesh = grid("tetrahedron", 3, 3, 3)
    cells = np.vstack([mesh.cells["tetrahedron"], mesh.cells["tetrahedron"][80, ::-1]])
    fault = md.check_mesh(md.Mesh(mesh.points, {"tetrahedron": cells})).faults[0]
    assert (fault.kind, fault.element_tags) == ("duplicate-cell", (80, 162))


def test_a_node_hanging_on_a_curved_facet():
    points = [[0, 0], [0, 2], [-1, 1], [-0.5, 1.5], [-0.5, 0.5], [0.3, 1], [1, 0], [1, 1], [1, 2]]
    curved = {"triangle": md.CurvedCells(2, True, [range(6)])}
    cells = {"triangle": [[0, 1, 2]], "quadrilateral": [[0, 6, 5, 7], [5, 7, 1, 8]]}
    assert "(node 5)" in md.check_mesh(md.Mesh(points, cells, curved=curved)).faults[0].cause


def test_a_curved_cell_that_is_tangled_between_its_corners():
    given = sample_mesh("curved_ball")
    points, nodes = given.points.copy(), given.curved["tetrahedron"].nodes[0]
    points[nodes[9]] = points[nodes[3]] * 0.9 + points[nodes[2]] * 0.1
    assert "tangled" in md.check_mesh(md.Mesh(points, given.cells, curved=given.curved)).counts


def test_thin_layers_beside_thick_cells_raise_no_alarm():
    mesh = grid("prism", 3, 3, 6)
    heights = np.array([0, 1e-5, 3e-5, 1e-4, 0.5, 1, 1 + 1e-5])[
        np.rint(6 * mesh.points[:, 2]).astype(int)
    ]
    assert md.check_mesh(md.Mesh(np.c_[mesh.points[:, :2], heights], mesh.cells)).ok


def test_mirrored_cells_are_a_note():
    report = md.check_mesh(shuffled(sample_mesh("mixed")))
    assert report.ok and "mirrored" in report.notes[0]


def test_the_command_exits_with_1_unless_the_kind_is_allowed(command, tmp_path):
    points, cells = cracked()
    path = tmp_path / "cracked.vtu"
    meshio.write_points_cells(
        path, points, {"hexahedron": cells["hexahedron"][:, [0, 1, 3, 2, 4, 5, 7, 6]]}
    )
    status, text, _ = command("check", path, "-e", "P", "-k", 1)
    assert status == 1 and "9 crack" in text and "Coherence" in text
    status, text, _ = command("check", path, "--allow", "crack")
    assert status == 0 and "9 crack allowed" in text
    assert command("check", path, "--allow", "cracks")[0] == 2
