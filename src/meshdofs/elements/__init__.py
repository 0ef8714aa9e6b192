"""Ciarlet elements, and the polynomials, quadrature and push-forwards under them."""
