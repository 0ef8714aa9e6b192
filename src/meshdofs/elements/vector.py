"""Several copies of an element as one vector-valued element."""

import numpy as np

from meshdofs.elements.element import Element
from meshdofs.elements.functionals import Functionals


def vector_element(element: Element, components: int) -> Element:
    """Local DOF i * components + c is DOF i of component c."""
    copies = np.eye(components)[:, :, None]

    def repeated(array: np.ndarray) -> np.ndarray:
        spread = array[:, None, None] * copies[:, :, None]
        return spread.reshape(len(array) * components, components * array.shape[1], -1)

    functionals = element._functionals
    return Element(
        (f"{element.family}^{components}", element.degree, element.variant),
        element._polynomials,
        repeated(element._coefficients),
        (components, *element.value_shape),
        element._push_forward,
        {entity: Functionals(f.points, repeated(f.weights)) for entity, f in functionals.items()},
        {
            e: (element._dofs(e)[:, None] * components + np.arange(components)).ravel()
            for e in functionals
        },
        {e: np.kron(matrix, np.eye(components)) for e, matrix in element._alignments.items()},
    )
