"""Is the space conforming on this mesh?"""

from dataclasses import dataclass

import numpy as np

from meshdofs.arrays import first_of_each, row_classes
from meshdofs.cells import SHARED_TYPES, reference_cell
from meshdofs.dofmap.dofmap import DofMap
from meshdofs.validation.traces import Probe, patch, ranks_by_position, sample, slabs

CELLS_PER_SLAB = 50_000


@dataclass(frozen=True)
class ContinuityReport:
    """max_jump is relative to the largest trace of a basis function."""

    max_jump: float
    facets_checked: int
    num_faults: int

    @property
    def ok(self) -> bool:
        return not self.num_faults

    def to_dict(self) -> dict[str, object]:
        return {"ok": self.ok, **vars(self)}

    def __str__(self) -> str:
        return (
            f"{self.num_faults} faults on {self.facets_checked} interior facets; "
            f"largest relative jump {self.max_jump:.1e}"
        )


def check_continuity(dofmap: DofMap, *, tolerance: float = 1e-8) -> ContinuityReport:
    """Compare a random field's trace from all sides of every shared facet."""
    field = np.random.default_rng(0).uniform(1, 2, dofmap.num_dofs)
    ranks = ranks_by_position(dofmap.mesh.points)
    cells = [reference_cell(name) for name in dofmap.mesh.cells]
    probes = [
        Probe(dofmap, name)
        for name in SHARED_TYPES
        if reference_cell(name).dim == dofmap.mesh.dim - 1
        and any(cell.entities_of_type(name) for cell in cells)
    ]
    max_jump, checked, faults = 0.0, 0, 0
    for lowest, indices in slabs(dofmap, ranks, CELLS_PER_SLAB):
        patches = [patch(dofmap, number, each, field) for number, each in enumerate(indices)]
        for probe in probes:
            samples = sample(patches, probe, ranks, lowest)
            classes = row_classes(samples.keys)
            first = first_of_each(classes)[classes]
            jumps = np.abs(samples.traces - samples.traces[first]).max(axis=1, initial=0)
            max_jump = max(max_jump, jumps.max(initial=0) / probe.scale)
            checked += int((np.bincount(classes) > 1).sum())
            faults += int((jumps > tolerance * probe.scale).sum())
    return ContinuityReport(float(max_jump), checked, faults)
