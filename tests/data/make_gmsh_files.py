"""Have Gmsh write the files in tests/data/gmsh: python tests/data/make_gmsh_files.py"""

import gzip
import runpy
from pathlib import Path

import gmsh

FOLDER = Path(__file__).parent / "gmsh"
generate = runpy.run_path(str(Path(__file__).parents[2] / "meshes" / "make_meshes.py"))["generate"]


def save(name, version, binary, **options):
    for option, value in {"MshFileVersion": version, "Binary": binary, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(FOLDER / f"{name}_v{version}_{'binary' if binary else 'ascii'}.msh"))
    for option in options:
        gmsh.option.setNumber(f"Mesh.{option}", 0)


def main():
    for old in FOLDER.iterdir():
        old.unlink()
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    generate("mixed")
    for version in (2.2, 4.1):
        for binary in (0, 1):
            save("plain", version, binary)
    gmsh.finalize()
    for path in list(FOLDER.iterdir()):
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()


if __name__ == "__main__":
    main()
