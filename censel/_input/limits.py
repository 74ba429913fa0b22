"""The limits on size and memory, checked from shapes before anything is allocated."""

import contextlib
import ctypes
import os
import re
import sys
from pathlib import Path

MAX_ROWS = 2**31 - 1
MAX_COLUMNS = 500

_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    """The least of the physical memory, the container's limit and the address-space limit."""
    limits = [sys.maxsize]
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            limits.append(1024 * kilobytes.value)
    else:
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with contextlib.suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for path in _CONTAINER_LIMITS:
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def affordable_workers(workers: int, workspace: float) -> int:
    """How many workspaces of so many bytes fit in the free memory; at least one."""
    if workers * workspace < _ALWAYS_FITS:
        return workers
    free = memory_limit() - (_reported("self/status", "VmRSS") or 0)
    free = min(free, _reported("meminfo", "MemAvailable") or free)
    return max(1, min(workers, int(0.9 * free / workspace)))


def _reported(file: str, name: str) -> int | None:
    """Bytes, as Linux reports them; None elsewhere."""
    try:
        found = re.search(rf"{name}:\s*(\d+) kB", Path("/proc", file).read_text())
    except OSError:
        return None
    return None if found is None else 1024 * int(found[1])
