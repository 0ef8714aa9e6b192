"""What each command calls, and what it prints. Each returns its exit status."""

from argparse import Namespace
from pathlib import Path

from meshdofs.assembly.sparsity import reverse_cuthill_mckee
from meshdofs.cli.element_command import elements
from meshdofs.cli.output import counted, result, table
from meshdofs.dofmap.build import build_dofmap
from meshdofs.dofmap.dofmap import DofMap
from meshdofs.families.catalogue import find_family
from meshdofs.mesh.mesh import Mesh
from meshdofs.mesh.summary import summarize
from meshdofs.readers.read import read_mesh
from meshdofs.storage.files import container_for, save_dofmap
from meshdofs.validation.continuity import check_continuity


def _mesh(options: Namespace) -> Mesh:
    return read_mesh(
        options.mesh if options.mesh[1:] else options.mesh[0], encoding=options.encoding
    )


def _dofmap(options: Namespace) -> DofMap:
    find_family(options.element)  # A misspelt name is refused before a large mesh is read.
    mesh, group = _mesh(options), getattr(options, "group", None)
    if group is not None and group not in mesh.groups and group.isdecimal():
        group = (mesh.dim, int(group))
    return build_dofmap(
        mesh,
        options.element,
        options.degree,
        variant=options.variant,
        discontinuous=options.discontinuous,
        group=group,
    )


def build(options: Namespace) -> int:
    if options.output is not None:
        container_for(Path(options.output))
    dofmap = _dofmap(options)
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
    report = check_continuity(_dofmap(options))
    result(str(report), report.to_dict(), options.json)
    return 0 if report.ok else 1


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


COMMANDS = {"build": build, "check": check, "info": info, "elements": elements}
