"""Have Gmsh write the files in tests/data/gmsh: python tests/data/make_gmsh_files.py"""

import gzip
import runpy
import shutil
from itertools import product
from pathlib import Path

import gmsh
import numpy as np

FOLDER = Path(__file__).parent / "gmsh"
generate = runpy.run_path(str(Path(__file__).parents[2] / "meshes" / "make_meshes.py"))["generate"]


def save(name, version, binary, **options):
    for option, value in {"MshFileVersion": version, "Binary": binary, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(FOLDER / f"{name}_v{version}_{'binary' if binary else 'ascii'}.msh"))
    for option in options:
        gmsh.option.setNumber(f"Mesh.{option}", 0)


def save_all_ways(name, versions=(2.2, 4.1), **options):
    for version in versions:
        for binary in (0, 1) if version in (2.2, 4.1) else (0,):
            save(name, version, binary, **options)


def one_model():
    """The same cells and groups, under each option."""
    generate("mixed")
    save_all_ways("plain", (1.0, 2.2, 4.0, 4.1))
    save_all_ways("all", (4.0, 4.1), SaveAll=1)
    save_all_ways("parametric", (2.2, 4.0, 4.1), SaveParametric=1)
    for incomplete in (0, 1):
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
        gmsh.model.mesh.setOrder(2)
        save("incomplete" if incomplete else "quadratic", 2.2 if incomplete else 4.1, incomplete)
        gmsh.model.mesh.setOrder(1)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    gmsh.model.mesh.partition(3)
    save_all_ways("partitioned", (2.2, 4.0, 4.1))
    save_all_ways("split", PartitionSplitMeshFiles=1)
    gmsh.option.setNumber("Mesh.PartitionOldStyleMsh2", 0)
    save("ghosts", 2.2, 0, SaveAll=1)


def straight_cells():
    """One straight cell of each 3D type, with its faces and edges, in each order."""
    for order, incomplete in product(range(2, 11), (0, 1)):
        gmsh.clear()
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
        tag = gmsh.model.addDiscreteEntity(3)
        count = 0
        for number in (4, 5, 6, 7) if order < 10 else (4,):
            corners = gmsh.model.mesh.getElementProperties(number)[4]
            tags = range(count + 1, count + 1 + len(corners) // 3)
            gmsh.model.mesh.addNodes(3, tag, tags, corners)
            gmsh.model.mesh.addElementsByType(tag, number, [], tags)
            count = tags[-1]
        gmsh.model.mesh.setOrder(order)
        save(f"cells/solid_{order}_{'incomplete' if incomplete else 'complete'}", 4.1, 0)
        gmsh.clear()
        for dim, numbers in ((2, (2, 3)), (1, (1,))):
            tag, count = gmsh.model.addDiscreteEntity(dim), 0
            for number in numbers:
                corners = np.reshape(gmsh.model.mesh.getElementProperties(number)[4], (-1, dim))
                tags = range(count + 1, count + 1 + len(corners))
                gmsh.model.mesh.addNodes(
                    dim, tag, tags, np.pad(corners, [(0, 0), (0, 3 - dim)]).ravel()
                )
                gmsh.model.mesh.addElementsByType(tag, number, [], tags)
                count = tags[-1]
            gmsh.model.mesh.setOrder(order)
            if dim == 2 or not incomplete:
                kind = "incomplete" if incomplete else "complete"
                save(f"cells/{'flat' if dim == 2 else 'line'}_{order}_{kind}", 4.1, 0)
            gmsh.clear()


def balls():
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    generate("curved_ball")
    gmsh.model.removePhysicalGroups()
    gmsh.model.addPhysicalGroup(3, [1])
    for order in (1, 2, 4):
        gmsh.model.mesh.setOrder(order)
        save(f"balls/order_{order}", 4.1, 1)


def main():
    shutil.rmtree(FOLDER, ignore_errors=True)
    for folder in ("cells", "balls"):
        (FOLDER / folder).mkdir(parents=True)
    for job in (one_model, straight_cells, balls):
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Verbosity", 2)
        job()
        gmsh.finalize()
    for path in list(FOLDER.rglob("*.msh")):
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()


if __name__ == "__main__":
    main()
