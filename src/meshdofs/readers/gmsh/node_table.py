"""Gmsh's nodes in ascending tag order, and the row of each tag."""

from collections.abc import Callable, Sequence

import numpy as np

from meshdofs.arrays import Array, frozen, index_type
from meshdofs.compiled import at, kernel, run_split, unrolled, wide
from meshdofs.errors import MeshError
from meshdofs.readers.gmsh.model import Nodes


@kernel
def _look_up(
    start: int,
    stop: int,
    width: tuple[int, ...],
    tags: Array,
    columns: Array,
    known: Array,
    table: Array,
    rows: Array,
) -> int:
    """rows = the rows of tags[:, columns]. Returns the first record with an unknown tag, or -1."""
    lowest, highest = known[0], known[-1]
    for record in range(at(start), at(stop)):
        for column in range(len(width) or len(columns)):
            tag = tags[record, at(columns[column])]
            if tag < lowest or tag > highest:
                return wide(record)
            if highest - lowest < len(known):
                row = tag - lowest
            elif len(table):
                row = wide(table[at(tag - lowest)])
            else:
                row = np.searchsorted(known, tag)
                row = row if known[row] == tag else -1
            if row < 0:
                return wide(record)
            rows[record, column] = row
    return -1


class NodeTable:
    """A node may be listed again with the same coordinates, as the files of partitions do."""

    def __init__(self, blocks: Sequence[Nodes]) -> None:
        self.tags = np.concatenate([block.tags for block in blocks])
        self.points = np.concatenate([block.coordinates for block in blocks])
        starts = np.cumsum([0] + [len(block.tags) for block in blocks])

        def error(index: int, cause: str) -> MeshError:
            block = int(np.searchsorted(starts, index, side="right")) - 1
            place = blocks[block].locate(int(index - starts[block]))
            return MeshError(f"{place}: node {self.tags[index]} {cause}")

        if not np.isfinite(self.points).all():
            raise error(int(np.isfinite(self.points).all(axis=1).argmin()), "is not finite")
        if self.tags.min() < 0:
            raise error(int(self.tags.argmin()), "has a tag outside the range 0 to 2^63 - 1")
        if not (self.tags[1:] > self.tags[:-1]).all():
            order = np.argsort(self.tags, kind="stable")
            repeats = np.flatnonzero(np.diff(self.tags[order]) == 0) + 1
            moved = (self.points[order[repeats]] != self.points[order[repeats - 1]]).any(axis=1)
            if moved.any():
                raise error(order[repeats[moved][0]], "is listed twice, at different places")
            order = np.delete(order, repeats)
            self.tags, self.points = self.tags[order], self.points[order]
        # A direct table is for tags with gaps, while it is no larger than the coordinates.
        span = int(self.tags[-1]) - int(self.tags[0]) + 1
        dense = len(self.tags) < span <= 6 * len(self.tags)
        self._table = np.full(span if dense else 0, -1, dtype=index_type(len(self.tags)))
        if dense:
            self._table[self.tags - self.tags[0]] = np.arange(len(self.tags))

    def rows(self, tags: Array, columns: Array, describe: Callable[[int], str]) -> Array:
        """The rows of tags[:, columns]; describe(record) names a record that has a missing node."""
        rows = np.empty((len(tags), len(columns)), dtype=self._table.dtype)
        strided = tags.astype(np.int64, copy=False).view()
        strided.flags.writeable = False
        width = unrolled(len(columns) * (len(columns) <= 8 and tags.size > 1_000_000))
        arguments = (width, strided, frozen(columns), self.tags, self._table, rows)
        for record in run_split(_look_up, len(tags), len(columns), *arguments):
            if record >= 0:
                missing = np.setdiff1d(tags[record], self.tags)[0]
                raise MeshError(f"{describe(record)} uses node {missing}, which is not in the file")
        return rows
