"""MSH files written from the specification, in the forms that today's Gmsh does not write."""

import struct

POINTS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)]
# (dimension, type, physical numbers, rows of POINTS); each is an entity of its own.
ELEMENTS = [
    (0, 15, [1], [4]),
    (2, 2, [1], [1, 2, 3]),
    (3, 4, [1, 7], [0, 1, 2, 3]),
    (3, 4, [7], [1, 2, 3, 4]),
]
NAMES = [(2, 1, "inner wall"), (3, 1, "left")]


def msh(version, order=None, size=8, tags=(1, 2, 3, 4, 5), parametric=False, periodic=True):
    """order: None for ASCII, or "<" or ">". size: the bytes of a size_t."""

    def row(codes, *values):
        if order is None:
            return " ".join(map(str, values)).encode() + b"\n"
        return struct.pack(order + codes.replace("Z", "Q" if size == 8 else "I"), *values)

    def section(name, *parts):
        body = b"".join(part.encode() if isinstance(part, str) else part for part in parts)
        end = f"$END{name}" if version == 1 else f"$End{name}"
        return f"${name}\n".encode() + body + b"\n" * (order is not None) + f"{end}\n".encode()

    shift = [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
    listed = [
        (n, kind, p, [tags[r] for r in rows])
        for n, (_, kind, ps, rows) in enumerate(ELEMENTS, 1)
        for p in ps
    ]
    nodes = list(zip(tags, POINTS, strict=True))
    if version == 1:
        rows = [row("", 10 + i, k, p, n, len(v), *v) for i, (n, k, p, v) in enumerate(listed)]
        return section("NOD", "5\n", *(row("", t, *x) for t, x in nodes)) + section(
            "ELM", "5\n", *rows
        )
    parts = [
        section(
            "MeshFormat",
            f"{version:g} {int(order is not None)} {size}\n",
            row("i", 1) * bool(order),
        )
    ]
    parts.append(section("Comments", "made by hand; $Nodes in here is no section\n"))
    parts.append(section("PhysicalNames", "2\n", *(f'{d} {n} "{name}"\n' for d, n, name in NAMES)))
    text_link = f"1\n0 2 1\nAffine {' '.join(map(str, shift))}\n1\n{tags[1]} {tags[0]}\n"
    if version < 4:
        if parametric:
            rows = [
                row("idddii" + "d" * (i % 4 % 3), t, *x, i % 4, 1, *[0.5] * (i % 4 % 3))
                for i, (t, x) in enumerate(nodes)
            ]
            parts.append(section("ParametricNodes", "5\n", *rows))
        else:
            parts.append(section("Nodes", "5\n", *(row("iddd", t, *x) for t, x in nodes)))
        heads = [
            (k, 1, 2, 10 + i) if order else (10 + i, k, 2) for i, (_, k, _, _) in enumerate(listed)
        ]
        rows = [
            row("i" * (6 + len(v)), *h, p, n, *v)
            for h, (n, _, p, v) in zip(heads, listed, strict=True)
        ]
        return b"".join(
            [*parts, section("Elements", "5\n", *rows), section("Periodic", text_link) * periodic]
        )

    new = version == 4.1
    entities = [row("ZZZZ", 1, 0, 1, 2)]
    for n, (dim, _, physicals, _) in enumerate(ELEMENTS, 1):
        box, bounding = [0.0] * (3 if new and dim == 0 else 6), [0] * (dim > 0)
        codes = "i" + "d" * len(box) + "Z" + "i" * len(physicals) + "Z" * len(bounding)
        entities.append(row(codes, n, *box, len(physicals), *physicals, *bounding))
    extra = [0.5, 0.25] * parametric
    reals = "d" * (3 + len(extra))
    if new:
        node_rows = [row("ZZZZ", 1, 5, min(tags), max(tags)), row("iiiZ", 2, 2, int(parametric), 5)]
        node_rows += [row("Z", t) for t in tags] + [row(reals, *x, *extra) for x in POINTS]
        element_rows = [row("ZZZZ", 4, 4, 10, 14)]
    else:
        node_rows = [row("ZZ", 1, 5), row("iiiZ", 2, 2, int(parametric), 5)]
        node_rows += [row("i" + reals, t, *x, *extra) for t, x in nodes]
        element_rows = [row("ZZ", 4, 4)]
    for n, ((dim, kind, _, rows), tag) in enumerate(
        zip(ELEMENTS, (10, 11, 12, 14), strict=True), 1
    ):
        element_rows.append(row("iiiZ", *((dim, n) if new else (n, dim)), kind, 1))
        element_rows.append(
            row(("Z" if new else "i") * (1 + len(rows)), tag, *(tags[r] for r in rows))
        )
    if new:
        link = (
            row("Z", 1)
            + row("iii", 0, 2, 1)
            + row("Z" + "d" * 16, 16, *shift)
            + row("ZZZ", 1, tags[1], tags[0])
        )
    else:
        link = (
            row("iiiiq" + "d" * 16 + "qii", 1, 0, 2, 1, -1, *shift, 1, tags[1], tags[0])
            if order
            else text_link
        )
    parts += [
        section("Entities", *entities),
        section("Nodes", *node_rows),
        section("Elements", *element_rows),
    ]
    return b"".join([*parts, section("Periodic", link) * periodic])


FORMS = [
    {"version": version, "order": order, "size": size, "parametric": parametric}
    for version in (1, 2.2, 4.0, 4.1)
    for order in ((None,) if version == 1 else (None, "<", ">"))
    for size in ((4, 8) if version == 4.1 and order else (8,))
    for parametric in ((False,) if version == 1 else (False, True))
]
