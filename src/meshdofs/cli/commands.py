"""What each command calls, and what it prints. Each returns its exit status."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from meshdofs.assembly.sparsity import reverse_cuthill_mckee
from meshdofs.cli.element_command import elements
from meshdofs.cli.output import counted, result, table
from meshdofs.dofmap.build import build_dofmap
from meshdofs.dofmap.dofmap import DofMap
from meshdofs.dofmap.periodic.resolve import resolve_links
from meshdofs.errors import MeshdofsError
from meshdofs.families.catalogue import create_element, find_family
from meshdofs.mesh.defects import KINDS, checked_kinds
from meshdofs.mesh.groups import GroupKey
from meshdofs.mesh.mesh import Mesh
from meshdofs.mesh.summary import summarize
from meshdofs.readers.read import read_mesh
from meshdofs.storage.atomic import check_destination
from meshdofs.storage.files import container_for, is_saved_map, load_dofmap, save_dofmap
from meshdofs.validation import pictures
from meshdofs.validation.continuity import check_continuity
from meshdofs.validation.function_picture import plot_basis_function
from meshdofs.validation.mesh_check import check_mesh
from meshdofs.validation.report import write_vtu


def _mesh(options: Namespace) -> Mesh:
    # A misspelt name is refused before a large mesh is read.
    checked_kinds(getattr(options, "allow", ()))
    if getattr(options, "element", None) is not None:
        find_family(options.element)
    return read_mesh(
        options.mesh if options.mesh[1:] else options.mesh[0], encoding=options.encoding
    )


def _dofmap(options: Namespace, mesh: Mesh, allow: Iterable[str]) -> DofMap:
    def key(name: str, dim: int) -> GroupKey:
        return (dim, int(name)) if name.isdecimal() and name not in mesh.groups else name

    group = getattr(options, "group", None)
    periodic = (
        [*resolve_links(mesh, options.periodic)] if options.periodic_groups else options.periodic
    )
    if options.periodic_groups:
        periodic += [
            tuple(key(name, mesh.dim - 1) for name in pair) for pair in options.periodic_groups
        ]
    return build_dofmap(
        mesh,
        options.element,
        options.degree,
        periodic,
        variant=options.variant,
        discontinuous=options.discontinuous,
        group=None if group is None else key(group, mesh.dim),
        allow=allow,
    )


def build(options: Namespace) -> int:
    if options.output is not None:
        container_for(Path(options.output))
    dofmap = _dofmap(options, _mesh(options), options.allow)
    if options.renumber:
        dofmap = dofmap.renumbered(reverse_cuthill_mckee(dofmap))
    if options.output is not None:
        save_dofmap(dofmap, options.output, bits=options.bits, base=options.base)
    element = dofmap.blocks[0].element
    blocks = [
        {
            "cell_type": block.cell_type,
            "cells": len(block.dofs),
            "dofs_per_cell": block.element.dim,
            "needs_transformation": block.needs_transformation,
        }
        for block in dofmap.blocks
    ]
    rows = [[name.replace("_", " ") for name in blocks[0]]]
    rows += [
        [{"True": "yes", "False": "no"}.get(str(v), str(v)) for v in b.values()] for b in blocks
    ]
    text = f"{element.family} {element.degree}: {dofmap.num_dofs} DOFs\n{table(rows)}"
    data = {"num_dofs": dofmap.num_dofs, "family": element.family, "degree": element.degree}
    saved = f"\nsaved to {options.output}" if options.output else ""
    result(text + saved, data | {"blocks": blocks, "output": options.output}, options.json)
    return 0


def check(options: Namespace) -> int:
    if (options.element is None) != (options.degree is None):
        raise MeshdofsError("give both -e FAMILY and -k DEGREE, or neither to check the mesh alone")
    if options.element is None and (options.periodic or options.periodic_groups):
        raise MeshdofsError("periodic sides belong to a space that is built: give -e and -k too")
    if options.vtu is not None:
        check_destination(Path(options.vtu))
    dofmap = None
    if is_saved_map(Path(options.mesh[0])):
        if options.element is not None or options.mesh[1:]:
            raise MeshdofsError(
                f"{options.mesh[0]} is a saved map, which is checked alone and as it is"
            )
        dofmap = load_dofmap(options.mesh[0])
    mesh = dofmap.mesh if dofmap else _mesh(options)
    if options.element is not None:
        dofmap = _dofmap(options, mesh, allow=KINDS)  # The mesh's report has these faults.
    reports = {"mesh": check_mesh(mesh, options.allow, progress=True)}
    data: dict[str, Any] = {}
    if dofmap:
        reports["continuity"] = continuity = check_continuity(dofmap, progress=True)
        data = {"num_dofs": dofmap.num_dofs, "max_jump": continuity.max_jump}
    if options.vtu is not None:
        write_vtu(list(reports.values()), Path(options.vtu))
    ok = all(report.ok for report in reports.values())
    data = {"ok": ok, **data, **{name: report.to_dict() for name, report in reports.items()}}
    result("\n".join(map(str, reports.values())), data, options.json)
    return 0 if ok else 1


def plot(options: Namespace) -> int:
    if bool(options.mesh) == bool(options.cell) or (options.function is not None and options.cell):
        raise MeshdofsError("give a MESH, or -c CELL to draw the element alone")
    if options.cell:
        arguments = options.element, options.cell, options.degree, options.variant
        figure = pictures.plot_element(
            create_element(*arguments, discontinuous=options.discontinuous)
        )
    elif options.function is None:
        figure = pictures.plot_dofmap(_dofmap(options, _mesh(options), options.allow))
    else:
        dof = None if options.function == -1 else options.function
        figure = plot_basis_function(_dofmap(options, _mesh(options), options.allow), dof)
    pictures.save_figure(figure, Path(options.output))
    result(f"saved to {options.output}", {"output": options.output}, options.json)
    return 0


def info(options: Namespace) -> int:
    data = summarize(_mesh(options))
    orders = [
        f"{name} {order}{' (incomplete)' * (name in data['incomplete'])}"
        for name, order in data["order"].items()
    ]
    rows = [
        ("points", f"{data['points']} in {data['gdim']}D, {data['unused_points']} unused"),
        ("cells", counted(data["cells"])),
        ("order", ", ".join(orders)),
        ("partitions", data["partitions"] or "none"),
        ("periodic links", data["periodic_links"] or "none"),
        ("groups", len(data["groups"]) or "none"),
    ]
    groups = [
        (f"  {'(unnamed)' if g['name'] is None else repr(g['name'])}", g["dim"])
        + ("" if g["number"] is None else g["number"], counted(g["members"]))
        for g in data["groups"]
    ]
    listing = "\n" + table([("  name", "dimension", "number", "members"), *groups])
    result(table(rows) + listing * bool(groups), data, options.json)
    return 0


COMMANDS = {"build": build, "check": check, "info": info, "elements": elements, "plot": plot}
