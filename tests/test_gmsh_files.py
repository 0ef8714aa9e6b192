"""Files that Gmsh itself wrote, all of one model."""

import meshio
import numpy as np
import pytest
from builders import DATA, MESHES, sample_mesh

import meshdofs as md

PLAIN = DATA / "gmsh" / "plain_v4.1_ascii.msh.gz"
FILES = sorted(path.name for path in (DATA / "gmsh").iterdir())


def shapes(mesh, members):
    """{type: the set of its members' corner positions}: free of any numbering."""
    return {
        name: sorted(map(sorted, mesh.points[corners].round(9).tolist()))
        for name, corners in members.items()
    }


def assert_same_model(mesh, expected, groups=True):
    assert shapes(mesh, mesh.cells) == shapes(expected, expected.cells)
    for key in expected.groups if groups else ():
        found = []
        for each in (mesh, expected):
            group = each.groups[key]
            cells = {name: each.cells[name][rows] for name, rows in group.cells.items()}
            found.append(shapes(each, cells | dict(group.entities)))
        assert found[0] == found[1], key


def test_the_sample_is_read_as_meshio_reads_it():
    mesh, theirs = sample_mesh("mixed"), meshio.read(MESHES / "mixed.msh")
    assert np.array_equal(mesh.points, theirs.points)
    orders = {
        "tetrahedron": ("tetra", [0, 1, 2, 3]),
        "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
        "prism": ("wedge", [0, 1, 2, 3, 4, 5]),
        "pyramid": ("pyramid", [0, 1, 3, 2, 4]),
    }
    for name, (their_name, order) in orders.items():
        assert np.array_equal(mesh.cells[name], theirs.cells_dict[their_name][:, order])
    assert np.array_equal(
        mesh.groups["layers"].cells["prism"], theirs.cell_sets_dict["layers"]["wedge"]
    )


@pytest.mark.parametrize("name", FILES)
def test_every_way_of_saving_gives_the_same_mesh(name):
    assert_same_model(md.read_mesh(DATA / "gmsh" / name), md.read_mesh(PLAIN))


def test_the_cells_of_the_sample_fill_the_unit_cube():
    mesh, volume = sample_mesh("mixed"), 0
    for name in mesh.cells:
        points, weights = md.quadrature(name, 4)
        determinants = np.linalg.det(md.jacobians(mesh, name, points))
        assert (determinants > 0).all()
        volume += (determinants @ weights).sum()
    assert volume == pytest.approx(1, abs=1e-13)
