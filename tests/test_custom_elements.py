import numpy as np
import pytest
from builders import all_pairs, sample_mesh, shuffled
from oracle import largest_jump, without_transformations
from test_storage import assert_same_map

import meshdofs as md

VERTEX = {"vertex": md.point_values()}


def cubic(edge_points):
    functionals = VERTEX | {"edge": md.point_values(edge_points), "interior": md.point_values()}
    return md.custom_element("triangle", 3, functionals)


def test_a_vector_element_written_by_hand_has_the_matrices_of_the_paper(tmp_path):
    element = md.custom_element(
        "tetrahedron",
        md.create_element("N1curl", "tetrahedron", 2),
        {
            "edge": md.moments(lambda t: [1 - t, t]),
            "face": md.moments(lambda s, t: [[1, 0], [0, 1]]),
        },
        "covariant Piola",
    )
    assert element.base_transformations["interval"]["reflection"].tolist() == [[0, -1], [-1, 0]]
    assert element.base_transformations["triangle"]["rotation"].tolist() == [[-1, -1], [1, 0]]
    dofmap = md.build_dofmap(all_pairs("tetrahedron", "tetrahedron", "triangle"), element)
    assert largest_jump(dofmap) < 1e-10 < 1e-2 < largest_jump(without_transformations(dofmap))
    md.save_dofmap(dofmap, tmp_path / "map.npz")
    assert_same_map(dofmap, md.load_dofmap(tmp_path / "map.npz"))


def test_base_transformations_need_not_be_orthogonal():
    moments = {"edge": md.moments(lambda t: [1, t]), "interior": md.moments(0)}
    element = md.custom_element("triangle", 3, VERTEX | moments)
    # Under t → 1 - t, ∫f stays and ∫tf becomes ∫f - ∫tf.
    assert element.base_transformations["interval"]["reflection"].tolist() == [[1, 1], [0, -1]]
    assert largest_jump(md.build_dofmap(shuffled(sample_mesh("triangles")), element)) < 1e-10


def test_a_space_may_be_given_with_repeats_and_constants():
    fields = lambda x, y: [[1, 0], [0, 1], [x, y], [2 * x, 2 * y]]  # noqa: E731
    element = md.custom_element("triangle", fields, {"facet": md.moments(0)}, "contravariant")
    points = md.quadrature("triangle", 3)[0]
    expected = md.create_element("RT", "triangle", 1).tabulate(points)
    assert np.allclose(element.tabulate(points), expected)


def test_lopsided_edge_points_break_assumption_3():
    assert cubic([0.2, 0.8]).transformations_are_permutations
    with pytest.raises(md.ElementError, match="assumption 3.*on edge 0: its reflection"):
        cubic([0.2, 0.5])


def at(point, *weights):
    return md.Functionals([point], np.reshape(weights, (1, -1, 1)))


EDGES = {(1, 0): md.point_values(), (1, 1): md.point_values()}


@pytest.mark.parametrize(
    ("cell_type", "space", "functionals", "mapping", "message"),
    [
        (
            "triangle",
            2,
            VERTEX | EDGES | {(1, 2): md.moments(0)},
            "identity",
            "assumption 1.*edge 2",
        ),
        ("triangle", 2, VERTEX | EDGES | {"interior": at([0.5, 0], 1)}, "identity", "1 and 0 DOFs"),
        (
            "triangle",
            2,
            VERTEX | EDGES | {(1, 2): at([0.5, 0.1], 1)},
            "identity",
            "assumption 2.*edge 2",
        ),
        (
            "triangle",
            0,
            {(1, 1): at([0, 0.5], 0, 1), (1, 2): at([0.5, 0], 1, 1)},
            "covariant",
            "assumption 2.*edge 2.*component",
        ),
        ("triangle", 1, VERTEX, "covariant", "assumption 2 fails on vertex 0"),
        ("triangle", 2, VERTEX, "identity", "3 functionals for a space of dimension 6"),
        ("triangle", 2, {"edge": md.moments(1)}, "identity", "not unisolvent.*edge 2"),
        ("interval", lambda x: [1, np.sin(x)], VERTEX, "identity", "not polynomials"),
        ("triangle", lambda x: [1, x], VERTEX, "identity", "function of 2 coordinate"),
        ("triangle", lambda x, y: [1, x, y], VERTEX, "covariant", r"values of shape \(2,\)"),
        ("triangle", 1, {"side": md.point_values()}, "identity", "has no 'side'; use edge"),
        ("triangle", 1, {"edge": md.point_values([[0.5, 0.5]])}, "identity", r"shape \(n, 1\)"),
        ("triangle", 1, VERTEX, "Piolo", "unknown mapping"),
    ],
)
def test_a_bad_definition_is_refused_with_its_cause(
    cell_type, space, functionals, mapping, message
):
    with pytest.raises(md.ElementError, match=message):
        md.custom_element(cell_type, space, functionals, mapping)


def test_a_trace_space_that_depends_on_direction_is_refused():
    edge = {"edge": md.point_values()}
    skewed = lambda x, y: [1, x, y, x * y, x**3, y**3, x**3 * y, x * y**3]  # noqa: E731
    with pytest.raises(md.ElementError, match="assumption 3.*out of their span"):
        md.custom_element("quadrilateral", skewed, VERTEX | edge)


@pytest.mark.parametrize(
    ("triangle", "square", "message"),
    [
        (("P", 2), ("P", 3), "shared edge they have 1 and 2 DOFs.*differ in degree"),
        (("P", 3), ("P", 3, "equispaced"), "functionals differ.*differ in variant"),
        (("N1curl", 1), ("RT", 1), "mappings are covariant Piola and contravariant Piola"),
        (("P", 1), ("DG", 1), "shared vertex they have 1 and 0 DOFs"),
        (("P", 2), ("S", 2), "functionals differ.*differ in family"),
    ],
)
def test_neighbours_that_disagree_are_refused(triangle, square, message):
    elements = {
        cell_type: md.create_element(family, cell_type, *rest)
        for cell_type, (family, *rest) in (("triangle", triangle), ("quadrilateral", square))
    }
    with pytest.raises(md.ElementError, match=message):
        md.build_dofmap(sample_mesh("mixed_2d"), elements)


def test_different_families_that_agree_are_accepted():
    mesh = shuffled(sample_mesh("mixed_2d"))
    triangle, square = (
        md.create_element("BDM", "triangle", 2),
        md.create_element("RT", "quadrilateral", 3),
    )
    assert (
        largest_jump(md.build_dofmap(mesh, {"triangle": triangle, "quadrilateral": square})) < 1e-10
    )
    with pytest.raises(md.ElementError, match="no element is given for the mesh's quadrilateral"):
        md.build_dofmap(mesh, triangle)


@pytest.mark.parametrize("family", ["Lagrange", "N1curl", "RT"])
def test_the_catalogue_agrees_with_itself_on_all_four_cell_types(family):
    mesh = sample_mesh("mixed")
    elements = {name: md.create_element(family, name, 4) for name in mesh.cells}
    assert md.build_dofmap(mesh, elements).num_dofs == md.build_dofmap(mesh, family, 4).num_dofs
