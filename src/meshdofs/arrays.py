"""Small array helpers that both wings use."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Key = TypeVar("Key")
Value = TypeVar("Value")


def frozen(array: Any, dtype: Any = None) -> Array:
    """A read-only, C-contiguous view of `array`; a copy only where the layout or type differs."""
    view = np.asarray(array, dtype=dtype, order="C").view()
    view.flags.writeable = False
    return view


def index_type(largest: int) -> type[np.int32] | type[np.int64]:
    """The narrower signed type that holds `largest`."""
    return np.int32 if largest <= np.iinfo(np.int32).max else np.int64


def _ranks(keys: Array) -> Array:
    order = np.argsort(keys)
    ordered = keys[order]
    ranks = np.zeros(len(keys), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(ordered[1:] != ordered[:-1])
    return ranks


def row_classes(rows: Array) -> Array:
    """(n,) labels from 0 for (n, width) integer rows: equal for equal rows, in ascending order.

    Columns are packed into one 64-bit key while they fit, which saves a sort for each.
    """
    keys, span = np.zeros(len(rows), dtype=np.int64), 1
    if not len(rows):
        return keys
    for column in rows.T:
        low = int(column.min())
        size = int(column.max()) - low + 1
        if size > 2**31:
            column, low, size = _ranks(column), 0, len(rows)
        if span * size >= 2**63:
            keys, span = _ranks(keys), len(rows)
        keys = keys * size + (column.astype(np.int64) - low)
        span *= size
    return _ranks(keys)


def first_of_each(labels: Array) -> Array:
    """For labels that cover 0..m-1, the (m,) position at which each first appears."""
    first = np.full(labels.max(initial=-1) + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return first


def members_by_label(labels: Array) -> dict[int, Array]:
    """{label: its ascending positions} for an (n,) integer array, labels ascending."""
    if not len(labels):
        return {}
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    cuts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    return dict(zip(ordered[np.r_[0, cuts]].tolist(), np.split(order, cuts), strict=True))


def find_rows(wanted: Array, table: Array) -> Array:
    """For each row of `wanted`, the index of an equal row of `table`, or -1."""
    labels = row_classes(np.concatenate([table, wanted]))
    index = np.full(len(labels), -1, dtype=np.int64)
    index[labels[: len(table)]] = np.arange(len(table))
    return index[labels[len(table) :]]


class FrozenDict(Mapping[Key, Value]):
    """A read-only dictionary that, unlike `MappingProxyType`, can be pickled."""

    def __init__(self, items: Mapping[Key, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Key) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


class Immutable:
    """A base for results: attributes are set once, through `_set`."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name!r}")
