"""Check the limits on size and memory, from shapes alone and before anything is allocated."""

import contextlib
import ctypes
import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

from censel._frontend import cgroups

MAX_ROWS = 2**31 - 1
"""The most rows, which is the most that 32-bit codes and positions can number."""

MAX_COLUMNS = 500
"""The documented limit on the columns of the model matrix."""

_KIB = 2**10
_MIB = 2**20
_GIB = 2**30
_BYTES_PER_VALUE = 8

_ALWAYS_FITS = 64 * _MIB
"""Up to this size, the limits are not read. Python, NumPy and SciPy took more just to start."""

_USABLE_SHARE = 0.9
"""The share of free memory that workspaces may take. The rest is for results and temporaries."""

_FEW_ROWS = 50
"""A matrix with too many columns and fewer rows than this was probably meant to be transposed.
This only decides whether the error says so."""

# A thread maps the next three beside its workspace. Little of them is ever touched, so they count
# against limits on virtual memory, but not against limits on resident memory.

_BLAS_BUFFER = 32 * _MIB
"""OpenBLAS maps a buffer for each thread that calls it."""

_MALLOC_ARENA = 128 * _MIB
"""glibc reserves 64 MiB for each thread's allocations, and twice that while aligning them."""

_USUAL_STACK = 8 * _MIB
"""The size of a thread's stack, unless RLIMIT_STACK asks for more."""


class TooLargeError(ValueError, MemoryError):
    """A result cannot fit in memory."""


def check_shape(n_rows: int, n_columns: int, what: str) -> None:
    """Raise an error if a float64 matrix of this shape is beyond the limits."""
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"{what} has {n_rows:,} rows, and the limit is {MAX_ROWS:,}. Use a sample of the rows."
        )
    if n_columns > MAX_COLUMNS:
        message = (
            f"{what} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Use fewer covariates."
        )
        if 0 < n_rows < _FEW_ROWS:
            message += " If the subjects are in its columns, transpose it."
        raise ValueError(message)

    n_bytes = _BYTES_PER_VALUE * n_rows * n_columns
    if n_bytes > _ALWAYS_FITS:
        check_memory(n_bytes, f"{what}, of shape ({n_rows}, {n_columns})")


def check_memory(n_bytes: float, what: str) -> None:
    """Raise an error if ``what``, which takes ``n_bytes``, exceeds this process's memory."""
    if n_bytes <= _ALWAYS_FITS:
        return
    limit = memory_limit()
    if n_bytes > limit:
        raise TooLargeError(
            f"Not enough memory for {what}: that takes {n_bytes / _GIB:,.1f} GiB, and the limit "
            f"here is {limit / _GIB:,.1f} GiB. Use fewer rows or columns, or a larger machine."
        )


def memory_limit() -> int:
    """Find the least of physical memory, the control groups' limits and the process's own."""
    limits = [_physical_memory()]
    limits += [group.limit for group in cgroups.memory_limits()]
    limits += [limit.size for limit in _virtual_limits()]
    return min(limits)


def affordable_workers(workers: int, workspace: float) -> int:
    """Reduce a number of threads, each with ``workspace`` bytes, to as many as fit in memory.

    The result is at least one.
    """
    if workers == 1:
        return 1

    for limit in _virtual_limits():
        used = _reported("self/status", limit.usage) or 0
        free = _USABLE_SHARE * (limit.size - used)
        # The caller's thread exists already, so it needs only a workspace.
        extra_threads = (free - workspace) / (workspace + limit.per_thread)
        workers = min(workers, 1 + int(extra_threads))

    if workers * workspace >= _ALWAYS_FITS:
        workers = min(workers, int(_USABLE_SHARE * _free_memory() / workspace))
    return max(1, workers)


def _physical_memory() -> int:
    """Find the bytes of physical memory, which are taken to be unlimited if unknown."""
    size = 0
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes)):
            size = _KIB * kibibytes.value
    else:
        with contextlib.suppress(OSError, ValueError):
            size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return size if size > 0 else sys.maxsize


def _free_memory() -> int:
    """Find the bytes by which the resident memory of this process can still grow."""
    resident = _reported("self/status", "VmRSS") or 0
    free = [memory_limit() - resident]
    free += [group.limit - group.held for group in cgroups.memory_limits()]

    available = _reported("meminfo", "MemAvailable")
    if available is not None:
        free.append(available)
    return min(free)


class _VirtualLimit(NamedTuple):
    """A limit on the virtual memory of this process."""

    size: int
    """The limit, in bytes."""
    usage: str
    """The line of /proc/self/status that counts against it."""
    per_thread: int
    """The bytes that each further thread takes from it, apart from its workspace."""


def _virtual_limits() -> list[_VirtualLimit]:
    """Find the limits set by ``ulimit -v`` and by ``ulimit -d``."""
    limits: list[_VirtualLimit] = []
    if sys.platform != "win32":
        import resource

        stack, _ = resource.getrlimit(resource.RLIMIT_STACK)
        writable = max(stack, _USUAL_STACK) + _BLAS_BUFFER

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        mapped = writable + _MALLOC_ARENA
        limits.append(_VirtualLimit(size=address_space, usage="VmSize", per_thread=mapped))

        if sys.platform == "linux":  # Elsewhere, the limit on data does not cover large arrays.
            data, _ = resource.getrlimit(resource.RLIMIT_DATA)
            limits.append(_VirtualLimit(size=data, usage="VmData", per_thread=writable))

    # "Unlimited" is -1 on some systems, and the largest integer on others.
    return [limit for limit in limits if 0 < limit.size < sys.maxsize]


def _reported(file: str, name: str) -> int | None:
    """Read an amount of memory, in bytes, from a file of Linux's /proc. Elsewhere it is None."""
    try:
        text = Path("/proc", file).read_text()
    except OSError:
        return None
    found = re.search(rf"{name}:\s*(\d+) kB", text)
    return None if found is None else _KIB * int(found.group(1))
