import numpy as np
import pytest
from builders import grid, sample_mesh, shuffled
from catalogue import basix_element, every_element

import meshdofs as md
from meshdofs.transformations import in_place


def test_the_four_matrices_of_the_paper():
    lagrange = md.create_element("Lagrange", "quadrilateral", 3, "equispaced").base_transformations
    nedelec = md.create_element("N1curl", "tetrahedron", 2, "equispaced").base_transformations
    assert lagrange["interval"]["reflection"].tolist() == [[0, 1], [1, 0]]
    assert nedelec["interval"]["reflection"].tolist() == [[0, -1], [-1, 0]]
    assert nedelec["triangle"]["rotation"].tolist() == [[-1, -1], [1, 0]]
    assert nedelec["triangle"]["reflection"].tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("family", "cell_type", "degree"), [e for e in every_element(5) if e[1] != "interval"]
)
def test_group_relations(family, cell_type, degree):
    transformations = md.create_element(family, cell_type, degree).base_transformations
    assert "interval" in transformations
    for entity_type, base in transformations.items():
        reflection = base["reflection"]
        products = [reflection @ reflection]
        if entity_type != "interval":
            sides = {"triangle": 3, "quadrilateral": 4}[entity_type]
            products.append(np.linalg.matrix_power(base["rotation"], sides))
            products.append(np.linalg.matrix_power(reflection @ base["rotation"], 2))
        for product in products:
            assert np.allclose(product, np.eye(len(product)), rtol=0, atol=1e-11)


# Basix takes N1curl's moments on a quadrilateral face against another basis of the same space.
SAME_FUNCTIONALS = [
    *(("Lagrange", cell) for cell in ("triangle", "tetrahedron", "hexahedron", "prism", "pyramid")),
    *(("N1curl", cell) for cell in ("triangle", "quadrilateral", "tetrahedron")),
    *(("RT", cell) for cell in ("triangle", "quadrilateral", "tetrahedron", "hexahedron")),
]


@pytest.mark.parametrize(("family", "cell_type"), SAME_FUNCTIONALS)
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
def test_base_transformations_are_those_of_basix(family, cell_type, degree):
    ours = md.create_element(family, cell_type, degree).base_transformations
    theirs = basix_element(family, cell_type, degree).entity_transformations()
    assert set(ours) == set(theirs)
    for entity_type, base in ours.items():
        stacked = [base[name] for name in ("rotation", "reflection") if name in base]
        assert np.allclose(stacked, theirs[entity_type], rtol=0, atol=1e-11)


def basix_matrix(element, cell_info):
    matrix = np.eye(element.dim)
    element.T_apply(matrix.reshape(-1), element.dim, int(cell_info))
    return matrix


@pytest.mark.parametrize(("family", "cell_type"), SAME_FUNCTIONALS[5:])
def test_basix_makes_the_same_matrix_from_our_cell_info(family, cell_type):
    mesh = shuffled(grid(cell_type, *[3] * md.reference_cell(cell_type).dim))
    (block,) = md.build_dofmap(mesh, family, 3).blocks
    theirs = basix_element(family, cell_type, 3)
    assert block.needs_transformation
    for i, word in enumerate(block.cell_info):
        assert np.allclose(block.transformation(i), basix_matrix(theirs, word), atol=1e-12)


def test_permutations_are_folded_as_basix_would_apply_them():
    for block in md.build_dofmap(shuffled(sample_mesh("mixed")), "Lagrange", 5).blocks:
        theirs = basix_element("Lagrange", block.cell_type, 5)
        assert not block.needs_transformation
        for i, word in enumerate(block.cell_info):
            assert np.array_equal(block.transformation(i), np.eye(theirs.dim))
            unfolded = np.rint(basix_matrix(theirs, word) @ block.dofs[i])
            for dofs in (dofs for level in theirs.entity_dofs for dofs in level):
                assert (np.diff(unfolded[dofs]) == 1).all()


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_apply_is_the_dense_product(cell_type, transpose, inverse):
    (block,) = md.build_dofmap(shuffled(grid(cell_type, 2, 2, 2)), "N1curl", 3).blocks
    data = np.random.default_rng(0).standard_normal(block.dofs.shape)
    matrices = np.array([block.transformation(i) for i in range(len(data))])
    matrices = np.linalg.inv(matrices) if inverse else matrices
    expected = np.einsum("cji,cj->ci" if transpose else "cij,cj->ci", matrices, data)
    block.apply(data, transpose=transpose, inverse=inverse)
    assert np.allclose(data, expected, rtol=0, atol=1e-12)


def test_cells_with_ascending_vertices_need_no_transformation():
    assert (
        not md.build_dofmap(grid("tetrahedron", 2, 2, 2), "N1curl", 2)
        .blocks[0]
        .needs_transformation
    )


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_in_place_permutation_and_product(size):
    rng = np.random.default_rng(size)
    for _ in range(20):
        rows = rng.permutation(size + 3)[:size]
        permutation, matrix = rng.permutation(size), rng.standard_normal((size, size))
        data = rng.standard_normal((size + 3, 2))
        expected = data.copy()
        expected[rows] = data[rows][permutation]
        in_place.permute_in_place(in_place.prepare_permutation(permutation), rows, data)
        assert np.array_equal(data, expected)
        expected[rows] = matrix @ data[rows]
        in_place.multiply_in_place(*in_place.prepare_product(matrix), rows, data)
        assert np.allclose(data, expected, rtol=0, atol=1e-12)
