"""Build a DOF map from a Gmsh file, check it, and look at one cell."""

from pathlib import Path

import meshdofs as md


def main() -> tuple[md.DofMap, md.ContinuityReport]:
    mesh = md.read_mesh(Path(__file__).parents[1] / "meshes" / "mixed_2d.msh")
    dofmap = md.build_dofmap(mesh, "N1curl", 2)
    report = md.check_continuity(dofmap)
    print(dofmap, report, sep="\n")
    for block in dofmap.blocks:
        print(f"{block.cell_type} 0 has the DOFs {block.dofs[0]}")
        print(f"  its reversed edges are {block.edge_reflections[0].nonzero()[0]}")
        print(f"  the diagonal of its T is {block.transformation(0).diagonal()}")
    return dofmap, report


if __name__ == "__main__":
    main()
