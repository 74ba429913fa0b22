"""The limits on size and memory, checked from shapes before anything is allocated."""

import contextlib
import ctypes
import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

from censel._frontend import cgroups

MAX_ROWS = 2**31 - 1
MAX_COLUMNS = 500

_ALWAYS_FITS = 2**26  # Bytes. It is less than Python, NumPy and SciPy took to start.
_USABLE_SHARE = 0.9  # Of the free memory. The rest is for results and temporary arrays.

# What a thread maps beside its stack and its workspace. Little of it is ever touched, so it counts
# against limits on virtual memory and not against the others.
_BLAS_BUFFER = 2**25  # OpenBLAS maps one for each thread that calls it.
_MALLOC_ARENA = 2**27  # glibc reserves 64 MiB for each thread, and twice that while aligning it.
_USUAL_STACK = 2**23  # For a thread, unless RLIMIT_STACK asks for more.


class TooLargeError(ValueError, MemoryError):
    """A result cannot fit in memory."""


def check_memory(n_bytes: float, what: str) -> None:
    """Raise if `what`, which takes `n_bytes`, is larger than the memory of this process."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"Not enough memory for {what}: that takes {n_bytes / 2**30:,.1f} GiB, and the limit "
            f"here is {limit / 2**30:,.1f} GiB. Use fewer rows or columns, or a larger machine."
        )


def check_shape(n_rows: int, n_columns: int, what: str) -> None:
    """Raise if a float64 matrix of this shape is past the limits."""
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"{what} has {n_rows:,} rows, and the limit is {MAX_ROWS:,}. Use a sample of the rows."
        )
    if n_columns > MAX_COLUMNS:
        hint = " If the subjects are in its columns, transpose it." if 0 < n_rows < 50 else ""
        raise ValueError(
            f"{what} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            f"Use fewer covariates.{hint}"
        )
    if (n_bytes := 8 * n_rows * n_columns) > _ALWAYS_FITS:
        check_memory(n_bytes, f"{what}, of shape ({n_rows}, {n_columns})")


def memory_limit() -> int:
    """The least of the physical memory, the control groups' limits and the process's own."""
    limits = [_physical_memory()]
    limits += [limit for limit, _ in cgroups.memory_limits()]
    limits += [limit.size for limit in _virtual_limits()]
    return min(limits)


def affordable_workers(workers: int, workspace: float) -> int:
    """How many threads, each with a workspace of so many bytes, fit in memory; at least one."""
    if workers == 1:
        return 1
    for limit in _virtual_limits():
        free = _USABLE_SHARE * (limit.size - (_reported("self/status", limit.usage) or 0))
        others = (free - workspace) / (workspace + limit.per_thread)  # The caller's thread exists.
        workers = min(workers, 1 + int(others))
    if workers * workspace >= _ALWAYS_FITS:
        workers = min(workers, int(_USABLE_SHARE * _free_memory() / workspace))
    return max(1, workers)


def _physical_memory() -> int:
    size = 0
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            size = 1024 * kilobytes.value
    else:
        with contextlib.suppress(OSError, ValueError):
            size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return size if size > 0 else sys.maxsize


def _free_memory() -> int:
    """The bytes by which the resident memory of this process can still grow."""
    resident = _reported("self/status", "VmRSS") or 0
    free = [memory_limit() - resident]
    free += [limit - held for limit, held in cgroups.memory_limits()]
    if (available := _reported("meminfo", "MemAvailable")) is not None:
        free.append(available)
    return min(free)


class _VirtualLimit(NamedTuple):
    size: int
    usage: str  # The line of /proc/self/status that counts against it.
    per_thread: int


def _virtual_limits() -> list[_VirtualLimit]:
    """Those set by ``ulimit -v`` and, where it covers large arrays, by ``ulimit -d``."""
    limits: list[_VirtualLimit] = []
    if sys.platform != "win32":
        import resource

        writable = max(resource.getrlimit(resource.RLIMIT_STACK)[0], _USUAL_STACK) + _BLAS_BUFFER
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        limits.append(_VirtualLimit(address_space, "VmSize", writable + _MALLOC_ARENA))
        if sys.platform == "linux":
            data = resource.getrlimit(resource.RLIMIT_DATA)[0]
            limits.append(_VirtualLimit(data, "VmData", writable))
    return [limit for limit in limits if 0 < limit.size < sys.maxsize]


def _reported(file: str, name: str) -> int | None:
    """Bytes, as Linux reports them; None elsewhere."""
    try:
        found = re.search(rf"{name}:\s*(\d+) kB", Path("/proc", file).read_text())
    except OSError:
        return None
    return None if found is None else 1024 * int(found[1])
