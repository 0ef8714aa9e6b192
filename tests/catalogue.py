"""The elements that the property tests run over."""

import basix
import numpy as np

from meshdofs.families.catalogue import FAMILIES

BASIX_FAMILIES = {"Lagrange": "P", "N1curl": "N1E", "RT": "RT"}


def every_element(highest):
    """(family, cell type, degree) up to a degree."""
    return [
        (family.name, cell_type, degree)
        for family in FAMILIES
        for cell_type in family.cells
        for degree in family.degrees(cell_type)
        if degree <= highest
    ]


def basix_has(family, cell_type):
    return family == "Lagrange" or cell_type not in ("interval", "prism", "pyramid")


def basix_element(family, cell_type, degree, variant="legendre"):
    if family == "Lagrange" and variant == "legendre":
        variant = "equispaced" if cell_type == "pyramid" else "gll_isaac"
    return basix.create_element(
        basix.ElementFamily[BASIX_FAMILIES[family]],
        basix.CellType[cell_type],
        degree,
        basix.LagrangeVariant[variant],
    )


def same_span(first, second):
    """Whether two (points, functions, value size) tables span the same functions."""
    a, b = (table.swapaxes(1, 2).reshape(-1, table.shape[1]) for table in (first, second))
    if a.shape != b.shape or np.linalg.matrix_rank(b) < b.shape[1]:
        return False
    basis = np.linalg.qr(a)[0]
    return np.abs(b - basis @ (basis.T @ b)).max() < 1e-9 * np.abs(b).max()
