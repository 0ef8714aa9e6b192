"""Reading Gmsh files beside meshio, and the whole command on a small mesh."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import meshio
import problems
from measuring import Row, best, versus

import meshdofs as md

TARGETS = {"4.1 ASCII": 1.5, "2.2 ASCII": 4, "4.1 binary": 1, "2.2 binary": 1}


def reading(folder: Path, scale: float) -> Iterator[Row]:
    for form, path in problems.gmsh_files(folder, round(0.017 / scale, 3)).items():
        ours, mesh = best(partial(md.read_mesh, path))
        seconds, theirs = best(partial(meshio.read, path, "gmsh"), 5 if "4.1" in form else 1)
        if sum(len(cells) for cells in theirs.cells if cells.type == "tetra") != mesh.num_cells:
            raise RuntimeError(f"{path}: the two readers find different cells")
        yield versus(
            f"reading {mesh.num_cells:,} tetrahedra, MSH {form}",
            ours,
            {"meshio": seconds},
            TARGETS[form],
        )


def starting(folder: Path, scale: float) -> Iterator[Row]:
    mesh = Path(__file__).parents[1] / "meshes" / "mixed.msh"
    with tempfile.TemporaryDirectory() as cache:

        def run(*arguments: object) -> None:
            command = [sys.executable, "-m", "meshdofs", *map(str, arguments)]
            subprocess.run(
                command,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                capture_output=True,
                check=True,
            )

        build = partial(
            run, "build", mesh, "-e", "Lagrange", "-k", 4, "-o", Path(cache) / "map.npz"
        )
        for work, seconds, limit in (
            ("`meshdofs build`, first run", best(build, 1)[0], 20),
            ("`meshdofs build`, later runs", best(build)[0], 1.5),
            ("`meshdofs --help`", best(partial(run, "--help"))[0], 0.3),
        ):
            yield Row(work, f"{seconds:.2g} s", "", "", f"{limit} s", seconds <= limit)
