"""Compiling kernels, and running them on several threads.

Kernels release the GIL and run on plain Python threads. Numba's own thread pools are avoided
because the ones that ship with it are unsafe either after a fork or under concurrent callers.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from meshdofs.arrays import Array
from meshdofs.errors import MeshdofsError

# Below this many array entries a thread costs more to start than it saves.
ENTRIES_PER_THREAD = 100_000

# Kernels widen with this: sums of unsigned values would be uint64, which mixes with int64 as float.
wide: Any = np.int64

_num_threads: int | None = None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache it on disk if any cache folder is writable."""
    try:
        return numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def inline(function: Callable[..., Any]) -> Any:
    """Mark a helper of the kernels in the same file."""
    return numba.njit(function, inline="always", error_model="numpy")


def unsigned(indices: Array) -> Array:
    """View non-negative 32-bit indices as unsigned, which spares kernels the wrap-around test."""
    return indices.view(np.uint32) if indices.dtype == np.int32 else indices


def set_num_threads(count: int | None) -> None:
    """Use at most `count` threads. None restores the default: see `get_num_threads`."""
    global _num_threads
    if count is not None and (not isinstance(count, int | np.integer) or count < 1):
        raise MeshdofsError(f"the number of threads must be a positive integer, not {count!r}")
    _num_threads = None if count is None else int(count)


def get_num_threads() -> int:
    """The count from `set_num_threads`, else MESHDOFS_NUM_THREADS, else the usable cores."""
    if _num_threads is not None:
        return _num_threads
    if setting := os.environ.get("MESHDOFS_NUM_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise MeshdofsError(f"MESHDOFS_NUM_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_for(entries: int) -> int:
    """How many threads pay off on a job that touches `entries` array entries."""
    return max(1, min(get_num_threads(), entries // ENTRIES_PER_THREAD))


def split(count: int, parts: int) -> list[tuple[int, int]]:
    """`parts` consecutive (start, stop) ranges that cover 0..count."""
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def run_jobs(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    """[function(*job) for job in jobs], each job on a thread of its own."""
    if len(jobs) <= 1:
        return [function(*job) for job in jobs]
    with ThreadPoolExecutor(len(jobs) - 1) as pool:
        others = [pool.submit(function, *job) for job in jobs[1:]]
        return [function(*jobs[0]), *(other.result() for other in others)]


def run_split(function: Callable[..., Any], count: int, width: int, *arguments: Any) -> list[Any]:
    """Call function(start, stop, *arguments) over `count` rows of about `width` entries each."""
    ranges = split(count, threads_for(count * width))
    return run_jobs(function, [(start, stop, *arguments) for start, stop in ranges])
