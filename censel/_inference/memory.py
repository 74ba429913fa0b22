"""Using fewer workers where memory is short."""

import re
from pathlib import Path

from censel._input.limits import memory_limit


def affordable_workers(workers: int, workspace: float) -> int:
    """How many workspaces of so many bytes fit in the free memory; at least one."""
    if workers * workspace < 2**26:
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
