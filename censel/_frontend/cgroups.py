"""The limits that Linux's control groups put on this process, as in containers, Slurm and systemd.

A group is bound by its own limits and by those of every group above it. Versions 1 and 2 of the
interface name their files differently, and a machine may use both.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_USUAL_MOUNT = "/sys/fs/cgroup"


def memory_limits() -> list[tuple[int, int]]:
    """Each limit on memory, and how much of it the group holds and cannot release, in bytes."""
    limits = []
    for group in _groups("memory"):
        limit = _read(group / "memory.max") or _read(group / "memory.limit_in_bytes")
        if limit.isdigit():  # Version 2 writes "max" for no limit.
            held = re.search(r"^(?:anon|total_rss) (\d+)", _read(group / "memory.stat"), re.M)
            limits.append((int(limit), int(held[1]) if held else 0))
    return limits


def cpu_quota() -> int | None:
    """The number of cores that the tightest quota of CPU time keeps busy, if there is one."""
    cores = []
    for group in _groups("cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        if not quota:
            quota, period = _read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")
        if quota.isdigit() and period.isdigit():  # No quota is "max" or -1.
            cores.append(math.ceil(int(quota) / int(period)))
    return min(cores, default=None)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, as far up as can be seen."""
    own = {}
    for line in _read(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        own.update(dict.fromkeys(controllers.split(","), path))  # Version 2 names none.
    for hierarchy, top, mount in _mounts(controller):
        group = PurePosixPath(own.get(hierarchy, top))
        # A container may be told its path on the host, and be shown only its own folder.
        below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        for folder in (below, *below.parents):
            yield _ROOT / mount.lstrip("/") / folder


def _mounts(controller: str) -> list[tuple[str, str, str]]:
    """For each mount that may have a controller: its hierarchy, its top group, and where it is."""
    mounts = []
    for line in _read(_ROOT / "proc/self/mountinfo").splitlines():
        place, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
            top, mount = place.split()[3:5]
            mounts.append(("" if kind == "cgroup2" else controller, top, mount))
    return mounts or [("", "/", _USUAL_MOUNT), (controller, "/", f"{_USUAL_MOUNT}/{controller}")]


def _read(path: Path) -> str:
    """A file's text, or nothing if it cannot be read, as on other systems."""
    try:
        return path.read_text().strip()
    except (OSError, UnicodeError):
        return ""
