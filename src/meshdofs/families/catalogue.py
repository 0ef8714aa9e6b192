"""The families by name, with the cells, degrees and variants that each has."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, lru_cache
from math import comb, prod

import numpy as np

from meshdofs.cells import CELL_TYPES
from meshdofs.elements.ciarlet import discontinuous_version
from meshdofs.elements.element import Element
from meshdofs.elements.polynomials import SIMPLICES, simplex_factors
from meshdofs.elements.push_forwards import simplified
from meshdofs.errors import ElementError
from meshdofs.families.first_kind import n1curl, raviart_thomas
from meshdofs.families.lagrange import lagrange

# An element is a dense matrix over (value size × polynomials); these keep it to seconds and MB.
MAX_COEFFICIENTS = 7000
MAX_DEGREE = 100

POINTS = ("gll", "equispaced")
MOMENTS = ("legendre", "equispaced")


@dataclass(frozen=True)
class Family:
    """create(cell type, degree, variant) gives the element; the first variant is the default."""

    name: str
    aliases: tuple[str, ...]
    create: Callable[[str, int, str], Element]
    variants: tuple[str, ...]
    cells: tuple[str, ...] = CELL_TYPES
    value_rank: int = 0
    lowest: Callable[[str], int] = lambda cell_type: 1
    highest: int = MAX_DEGREE

    def degrees(self, cell_type: str, discontinuous: bool = False) -> range:
        lowest = 0 if discontinuous and self.name == "Lagrange" else self.lowest(cell_type)
        return range(lowest, min(self.highest, degree_limit(cell_type, self.value_rank)) + 1)


@cache
def degree_limit(cell_type: str, value_rank: int) -> int:
    """The highest degree whose coefficients fit MAX_COEFFICIENTS."""
    # The pyramid is counted as the cube that it is collapsed from.
    factors = simplex_factors("hexahedron" if cell_type == "pyramid" else cell_type)
    dims = [SIMPLICES.index(simplex) for simplex, _ in factors]
    sizes = (prod(comb(k + dim, dim) for dim in dims) for k in range(1, MAX_DEGREE + 1))
    return sum(size * sum(dims) ** value_rank <= MAX_COEFFICIENTS for size in sizes)


FAMILIES = (
    Family("Lagrange", ("P", "Q", "CG", "H1"), lagrange, POINTS),
    Family(
        "N1curl",
        ("N1E", "Nedelec", "Nedelec1", "Nedelec 1st kind H(curl)", "ND", "RTCE", "NCE", "Hcurl"),
        n1curl,
        MOMENTS,
        CELL_TYPES[:-1],
        value_rank=1,
    ),
    Family(
        "RT",
        ("Raviart-Thomas", "N1div", "N1F", "RTCF", "NCF", "Hdiv"),
        raviart_thomas,
        MOMENTS,
        CELL_TYPES[:-1],
        value_rank=1,
    ),
)
_BY_NAME = {simplified(name): f for f in FAMILIES for name in (f.name, *f.aliases)}
_DISCONTINUOUS_LAGRANGE = ("dg", "dp", "dq", "l2")


def find_family(name: str) -> tuple[Family, bool]:
    """The family of a name, and whether the name asks for its discontinuous version."""
    key = simplified(name)
    if key in _DISCONTINUOUS_LAGRANGE:
        return _BY_NAME["lagrange"], True
    bare = key.removeprefix("discontinuous")
    if bare in _BY_NAME:
        return _BY_NAME[bare], bare != key
    close = get_close_matches(bare, _BY_NAME, n=1)
    hint = f" (did you mean {_BY_NAME[close[0]].name}?)" if close else ""
    names = ", ".join(family.name for family in FAMILIES)
    raise ElementError(f"unknown family {name!r}{hint}; the families are {names}, DG")


@lru_cache(maxsize=32)
def _create(family: Family, cell_type: str, degree: int, variant: str, broken: bool) -> Element:
    element = family.create(cell_type, degree, variant)
    return discontinuous_version(element) if broken else element


def create_elements(
    family: str, cell_types: Iterable[str], degree: int, variant: str | None, discontinuous: bool
) -> dict[str, Element]:
    """One element for each cell type. The request is checked for all before any is computed."""
    found, broken = find_family(family)
    broken |= bool(discontinuous)
    cell_types = list(cell_types)
    for cell_type in cell_types:
        if cell_type not in CELL_TYPES:
            raise ElementError(
                f"unknown cell type {cell_type!r}; the types are {', '.join(CELL_TYPES)}"
            )
        if cell_type not in found.cells:
            others = ", ".join(f.name for f in FAMILIES if set(cell_types) <= set(f.cells))
            raise ElementError(
                f"{found.name} does not exist on a {cell_type}, only on: {', '.join(found.cells)}. "
                f"The families on {', '.join(cell_types)} are {others}"
            )
        degrees = found.degrees(cell_type, broken)
        whole = isinstance(degree, int | np.integer) and not isinstance(degree, bool)
        if not whole or degree not in degrees:
            span = f"degrees {degrees[0]} to {degrees[-1]}" if degrees[1:] else "degree 1 only"
            raise ElementError(f"{found.name} on a {cell_type} has {span}, not {degree!r}")
    chosen = found.variants[0] if variant is None else simplified(variant)
    if chosen not in found.variants:
        raise ElementError(
            f"{found.name} has no variant {variant!r}; it has {', '.join(found.variants)}"
        )
    return {name: _create(found, name, int(degree), chosen, broken) for name in cell_types}


def create_element(
    family: str,
    cell_type: str,
    degree: int,
    variant: str | None = None,
    *,
    discontinuous: bool = False,
) -> Element:
    """An element of the catalogue. Names are matched without case, spaces or punctuation.

    variant: None for the family's well-conditioned default, or "equispaced".
    discontinuous: keep the basis, and share no DOF with neighbours.
    """
    return create_elements(family, [cell_type], degree, variant, discontinuous)[cell_type]
