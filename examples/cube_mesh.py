"""A cube of hexahedra, prisms, pyramids and tetrahedra, with shuffled numbering."""

import numpy as np

import meshdofs as md

BOX = md.reference_cell("hexahedron")


def cube_mesh(n: int, side: float = 1.0) -> md.Mesh:
    """n³ boxes, n even. The group "wall" is the whole boundary.

    Below half height, a box is a hexahedron or two prisms. Above, its faces are joined to its
    centre: a square makes a pyramid, and a square cut in two makes tetrahedra.
    """
    boxes = np.indices((n, n, n)).reshape(3, -1).T
    lattice = np.indices((n + 1,) * 3).reshape(3, -1).T
    points = np.vstack([lattice, boxes + 0.5]) * side / n
    corners = (boxes[:, None] + BOX.vertices.astype(int)) @ [(n + 1) ** 2, n + 1, 1]
    nodes = np.column_stack([corners, len(lattice) + np.arange(n**3)])  # The centre is node 8.
    is_cut, is_high = boxes[:, 0] < n // 2, boxes[:, 2] >= n // 2
    bottom, *sides, top = ([*face, 8] for face in BOX.facets)
    pieces = [
        ("hexahedron", ~is_high & ~is_cut, [range(8)]),
        ("prism", ~is_high & is_cut, [[0, 1, 2, 4, 5, 6], [3, 2, 1, 7, 6, 5]]),
        ("pyramid", is_high, sides),
        ("pyramid", is_high & ~is_cut, [bottom, top]),
        ("tetrahedron", is_high & is_cut, [[0, 1, 2, 8], [1, 2, 3, 8], [4, 5, 6, 8], [5, 6, 7, 8]]),
    ]
    rng = np.random.default_rng(0)
    number = rng.permutation(len(points))
    cells, wall = {}, {"triangle": [], "quadrilateral": []}
    for name, where, local in pieces:
        cell = md.reference_cell(name)
        rows = nodes[where][:, np.array(local)].reshape(-1, cell.num_vertices)
        rows = np.take_along_axis(rows, rng.choice(cell.symmetries, len(rows)), axis=1)
        cells.setdefault(name, []).append(number[rows])
        for facet in cell.facets:
            x = points[rows[:, facet]]
            outside = (np.isclose(x, 0).all(axis=1) | np.isclose(x, side).all(axis=1)).any(axis=1)
            wall["triangle" if len(facet) == 3 else "quadrilateral"].append(
                number[rows[outside][:, facet]]
            )
    cells, wall = (
        {name: np.vstack(parts) for name, parts in each.items()} for each in (cells, wall)
    )
    return md.Mesh(points[np.argsort(number)], cells, {"wall": wall})
