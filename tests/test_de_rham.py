import numpy as np
import pytest
from builders import sample_mesh, shuffled, twisted_ring
from catalogue import same_span

import meshdofs as md


def gradient(derivatives):
    return derivatives[..., 0, :]


def curl(derivatives):
    return derivatives[..., [2, 0, 1], [1, 2, 0]] - derivatives[..., [1, 2, 0], [2, 0, 1]]


def divergence(derivatives):
    return np.trace(derivatives, axis1=-2, axis2=-1)[..., None]


def expand(element, points, values):
    """Coefficients of (points, functions, size) values in the basis, and the relative residual."""
    a, b = (t.swapaxes(1, 2).reshape(-1, t.shape[1]) for t in (element.tabulate(points), values))
    coefficients = np.linalg.lstsq(a, b)[0]
    return coefficients, np.abs(a @ coefficients - b).max() / np.abs(b).max()


def disagreement(source, target, operator, transform=True):
    """How far the derivative of a random field is from being one field of the target space.

    Piola maps commute with these derivatives, so each cell's part is found on the reference cell.
    """
    field = np.random.default_rng(0).standard_normal(source.num_dofs)
    numbers, values = [], []
    for before, after in zip(source.blocks, target.blocks, strict=True):
        points = md.quadrature(before.cell_type, 2 * before.element.degree + 2)[0]
        derived = operator(before.element.tabulate_derivatives(points))
        matrix, residual = expand(after.element, points, derived)
        assert residual < 1e-11
        local = field[before.dofs]
        before.apply(local, transpose=True)
        local = local @ matrix.T
        if transform:
            after.apply(local, transpose=True, inverse=True)
        numbers += list(after.dofs.ravel())
        values += list(local.ravel())
    result = np.empty(target.num_dofs)
    result[numbers] = values
    return np.abs(result[numbers] - values).max() / np.abs(values).max()


def sequence(mesh, k):
    spaces = [("Lagrange", k), ("N1curl", k), ("RT", k), ("DG", k - 1)]
    return [md.build_dofmap(mesh, *space) for space in spaces]


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_each_derivative_lies_in_the_next_space(degree):
    spaces = sequence(shuffled(sample_mesh("mixed")), degree)
    for source, target, operator in zip(
        spaces, spaces[1:], [gradient, curl, divergence], strict=False
    ):
        assert disagreement(source, target, operator) < 1e-10
    assert disagreement(*spaces[:2], gradient, transform=False) > 1e-2
    assert disagreement(*spaces[1:3], curl, transform=False) > 1e-2


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_alternating_sum_is_the_euler_characteristic(degree):
    for mesh, characteristic in ((sample_mesh("mixed"), 1), (twisted_ring(), 0)):
        dimensions = [space.num_dofs for space in sequence(mesh, degree)]
        assert np.dot(dimensions, [1, -1, 1, -1]) == characteristic


@pytest.mark.parametrize(
    ("cell_type", "family", "dimensions"),
    [
        ("prism", "N1curl", [9, 36, 90, 180]),
        ("prism", "RT", [5, 25, 69, 146]),
        ("pyramid", "N1curl", [8, 29, 69, 134]),
        ("pyramid", "RT", [5, 21, 54, 110]),
    ],
)
def test_prisms_and_pyramids_hold_the_spaces_of_the_tetrahedron(cell_type, family, dimensions):
    points = md.quadrature(cell_type, 12)[0]
    for degree, dimension in enumerate(dimensions, 1):
        element = md.create_element(family, cell_type, degree)
        smaller = md.create_element(family, "tetrahedron", degree).tabulate(points)
        assert element.dim == dimension and expand(element, points, smaller)[1] < 1e-11


def test_the_pyramid_has_the_span_of_the_monomials_that_define_it():
    points = md.quadrature("pyramid", 10)[0]
    w = 1 - points[:, 2]
    a, b = points[:, :2].T / w
    grad_a, grad_b = np.array([1 / w, 0 * w, a / w]), np.array([0 * w, 1 / w, b / w])
    fields = list(
        gradient(md.create_element("P", "pyramid", 3).tabulate_derivatives(points))[
            :, 1:
        ].transpose(1, 2, 0)
    )
    for m in (1, 2, 3):
        for i, j in np.ndindex(m, m + 1):
            fields += [w ** (m + 1) * a**i * b**j * grad_a, w ** (m + 1) * b**i * a**j * grad_b]
    ours = md.create_element("N1curl", "pyramid", 3).tabulate(points)
    assert same_span(ours, np.transpose(fields, (2, 0, 1)))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_only_the_exact_variant_on_squares_holds_serendipity_gradients(degree):
    points = md.quadrature("quadrilateral", 12)[0]
    scalar = md.create_element("serendipity", "quadrilateral", degree + 1)
    gradients = gradient(scalar.tabulate_derivatives(points))
    for family, fields in (("N2curl", gradients), ("BDM", gradients[..., ::-1] * [1, -1])):
        exact, default = (
            md.create_element(family, "quadrilateral", degree, v) for v in ("exact", None)
        )
        assert expand(exact, points, fields)[1] < 1e-11 < 1e-3 < expand(default, points, fields)[1]
