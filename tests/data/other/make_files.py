"""Write the files in this folder with Gmsh and VTK: one straight cell of each solid type."""

import os
from pathlib import Path

import gmsh
import netCDF4
import numpy as np
import vtk

os.chdir(Path(__file__).parent)
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
for name, types, extensions in [
    ("linear", [4, 5, 6, 7], "med mesh vtk"),
    ("incomplete", [11, 17, 18, 19], "med"),
    ("incomplete", [11, 17, 18], "inp bdf vtk"),
    ("complete", [11, 12, 13], "med"),
    ("complete", [11, 12, 13, 14], "msh"),
]:
    gmsh.clear()
    gmsh.model.addDiscreteEntity(3, 1)
    for i, number in enumerate(types):
        points = gmsh.model.mesh.getElementProperties(number)[4].reshape(-1, 3) + [3 * i, 0, 0]
        tags = gmsh.model.mesh.getMaxNodeTag() * bool(i) + 1 + np.arange(len(points))
        gmsh.model.mesh.addNodes(3, 1, tags, points.ravel())
        gmsh.model.mesh.addElementsByType(1, number, [i + 1], tags)
    gmsh.model.addPhysicalGroup(3, [1], 7, "solid")
    for extension in extensions.split():
        gmsh.write(f"{name}.{extension}")

for name, classes in [
    ("linear", "Tetra Hexahedron Wedge"),
    ("incomplete", "QuadraticTetra QuadraticHexahedron QuadraticWedge QuadraticPyramid"),
    ("complete", "QuadraticTetra TriQuadraticHexahedron BiQuadraticQuadraticWedge"),
]:
    grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    for i, cell in enumerate(getattr(vtk, f"vtk{each}")() for each in classes.split()):
        places = np.reshape(cell.GetParametricCoords(), (-1, 3))
        if cell.GetCellType() == vtk.VTK_QUADRATIC_PYRAMID:  # Its parameters fill a cube.
            places[:, :2] *= 1 - places[:, 2:]
        rows = [points.InsertNextPoint(*x) for x in places + [3 * i, 0, 0]]
        grid.InsertNextCell(cell.GetCellType(), len(rows), rows)
    grid.SetPoints(points)
    writers = {"vtu": vtk.vtkXMLUnstructuredGridWriter(), "exo": vtk.vtkIOSSWriter()}
    for extension, writer in writers.items():
        writer.SetFileName(f"{name}.{extension}")
        writer.SetInputData(grid)
        writer.Write()
    with netCDF4.Dataset(f"{name}.exo", "a") as file:  # These records describe the computer.
        file["info_records"][:] = b" "
