from itertools import product

import numpy as np
import pytest
from builders import sample_mesh, shuffled
from oracle import largest_jump
from test_descriptors import FLAGS, assert_all_forms_agree
from test_storage import assert_same_map

import meshdofs as md


def octahedron(flipped=1):
    cells = np.array(list(product((0, 3), (1, 4), (2, 5))))
    points = np.vstack([np.eye(3), -np.eye(3)])
    turn = (np.linalg.det(points[cells]) < 0) ^ (np.arange(8) < flipped)
    cells[turn] = cells[turn, ::-1]
    return md.Mesh(points, {"triangle": cells})


def moebius(count=9):
    angles = 2 * np.pi * np.arange(count)[:, None] / count
    across = np.array([-0.3, 0.3])
    radii = 1 + across * np.cos(angles / 2)
    points = np.stack(
        [radii * np.cos(angles), radii * np.sin(angles), across * np.sin(angles / 2)], 2
    )
    rungs = [*np.arange(2 * count).reshape(-1, 2).tolist(), [1, 0]]
    squares = np.array([rungs[i] + rungs[i + 1] for i in range(count)])
    halves = np.vstack([squares[:3, :3], squares[:3, 1:]])
    return md.Mesh(points.reshape(-1, 3), {"triangle": halves, "quadrilateral": squares[3:]})


def loop():
    t = np.arange(7)
    return md.Mesh(np.c_[np.cos(t), np.sin(t), t % 2], {"interval": np.c_[t, np.roll(t, 1)]})


SURFACES = {"octahedron": octahedron, "Möbius": moebius, "loop": loop}


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("family", ["Lagrange", "N1curl", "RT"])
@pytest.mark.parametrize("name", SURFACES)
def test_conforming_however_the_cells_face(name, family, degree):
    dofmap = md.build_dofmap(shuffled(SURFACES[name](), jitter=0.02), family, degree)
    assert md.check_continuity(dofmap).ok and md.check_mesh(dofmap.mesh).ok
    if (name, family) != ("loop", "N1curl"):  # On a curve, N1curl has nothing to keep continuous.
        assert largest_jump(dofmap) < 1e-10
    if family == "RT":
        arrays = (
            {b.cell_type: getattr(b, key) for b in dofmap.blocks}
            for key in ("element", "dofs", "cell_info")
        )
        unsigned = md.DofMap.from_arrays(dofmap.mesh, *arrays)
        assert largest_jump(unsigned) > 1e-2 and not md.check_continuity(unsigned).ok


@pytest.mark.parametrize(("family", "degree"), [("RT", 1), ("RT", 3), ("BDM", 2)])
def test_each_divergence_integrates_to_zero_on_a_closed_surface(family, degree):
    for mesh in (octahedron(), sample_mesh("sphere_surface")):
        dofmap = md.build_dofmap(mesh, family, degree)
        (block,), totals = dofmap.blocks, np.zeros(dofmap.num_dofs)
        points, weights = md.quadrature("triangle", degree)
        # The surface divergence is the reference one over the measure, which the integral cancels.
        local = np.einsum("q,qidd->i", weights, block.element.tabulate_derivatives(points))
        for i, dofs in enumerate(block.dofs):
            totals[dofs] += block.transformation(i) @ local
        assert np.abs(totals).max() < 1e-12 < 0.1 < np.abs(local).max()


def test_a_consistently_oriented_surface_needs_no_extra_signs():
    assert md.build_dofmap(octahedron(flipped=0), "RT", 2).blocks[0].extra_signs is None
    assert md.build_dofmap(octahedron(), "N1curl", 2).blocks[0].extra_signs is None


@pytest.mark.parametrize("flags", FLAGS, ids=str)
def test_the_signs_are_in_every_form_of_t_and_in_saved_files(flags, tmp_path):
    dofmap = md.build_dofmap(octahedron(), "RT", 2, variant="equispaced")
    assert dofmap.blocks[0].extra_signs is not None
    assert_all_forms_agree(dofmap.blocks[0], flags)
    md.save_dofmap(dofmap, tmp_path / "map.h5")
    assert_same_map(dofmap, md.load_dofmap(tmp_path / "map.h5"))


@pytest.mark.parametrize("family", ["N1curl", "RT"])
def test_interpolation_on_a_tilted_plane(family):
    flat, axes = shuffled(sample_mesh("triangles")), np.array([[1, 0, 2], [0, 1, -1]])
    dofmap = md.build_dofmap(md.Mesh(flat.points @ axes, flat.cells), family, 2)
    points = md.quadrature("triangle", 2)[0]
    values = md.evaluate(dofmap, md.interpolate(dofmap, lambda x: x), "triangle", points)
    assert np.allclose(values, md.map_points(dofmap.mesh, "triangle", points))


def test_shells_that_join_three_cells():
    points = [[0, 0, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0], [-1, -1, 0], [-1, -1, 1]]
    mesh = md.Mesh(points, {"triangle": [[0, 1, 2], [3, 1, 0]], "quadrilateral": [[5, 4, 1, 0]]})
    for family in ("Lagrange", "N1curl"):
        dofmap = md.build_dofmap(mesh, family, 3)
        assert largest_jump(dofmap) < 1e-10 and md.check_continuity(dofmap).ok
    assert md.check_mesh(mesh).ok
    with pytest.raises(md.MeshError, match="three or more cells"):
        md.build_dofmap(mesh, "RT", 1)
