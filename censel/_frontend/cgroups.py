"""Read the limits that Linux's control groups put on this process.

Containers, Slurm and systemd all limit memory and CPU time in this way. Groups form a tree of
folders, and a group is bound by its own limits and by those of every group above it. Version 1 of
the interface has a tree for each resource, or "controller". Version 2 has one tree for all, and
names its files differently. A machine may use both.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_ROOT = Path("/")
_USUAL_MOUNT = "/sys/fs/cgroup"

_VERSION_2_TREE = ""
"""/proc/self/cgroup names each tree by its controllers, and names none for that of version 2."""

_UNRELEASABLE_MEMORY = re.compile(r"^(?:anon|total_rss) (\d+)", re.MULTILINE)
"""The line of memory.stat, in version 2 or 1, that counts memory other than cached files."""


class GroupMemory(NamedTuple):
    """A group's limit on memory, and how much the group holds and cannot release, in bytes."""

    limit: int
    held: int


class _Mount(NamedTuple):
    """Where a tree of groups, or the part of it below ``top_group``, is in the file system."""

    tree: str
    top_group: str
    folder: str


def memory_limits() -> list[GroupMemory]:
    """Read every limit on memory that applies to this process."""
    limits = []
    for group in _group_folders("memory"):
        limit = _read(group / "memory.max") or _read(group / "memory.limit_in_bytes")
        if not limit.isdigit():  # Version 2 writes "max" for no limit.
            continue
        found = _UNRELEASABLE_MEMORY.search(_read(group / "memory.stat"))
        held = int(found.group(1)) if found else 0
        limits.append(GroupMemory(limit=int(limit), held=held))
    return limits


def cpu_quota() -> int | None:
    """Find how many cores the tightest quota of CPU time keeps busy, or None without a quota."""
    cores = []
    for group in _group_folders("cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        if not quota:
            quota = _read(group / "cpu.cfs_quota_us")
            period = _read(group / "cpu.cfs_period_us")
        if quota.isdigit() and period.isdigit():  # No quota is written as "max" or -1.
            cores.append(math.ceil(int(quota) / int(period)))
    return min(cores, default=None)


def _group_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, as far as can be seen."""
    own_groups = _own_groups()
    for mount in _mounts(controller):
        group = PurePosixPath(own_groups.get(mount.tree, mount.top_group))
        if group.is_relative_to(mount.top_group):
            below_top = group.relative_to(mount.top_group)
        else:
            # A container may be told its path on the host, and be shown only its own folder.
            below_top = PurePosixPath()

        for subfolder in (below_top, *below_top.parents):
            yield _ROOT / mount.folder.lstrip("/") / subfolder


def _own_groups() -> dict[str, str]:
    """Find this process's group in each tree, from lines such as "2:cpu,cpuacct:/job/step"."""
    groups = {}
    for line in _read(_ROOT / "proc/self/cgroup").splitlines():
        _, _, after_number = line.partition(":")
        controllers, _, group = after_number.partition(":")
        for controller in controllers.split(","):
            groups[controller] = group
    return groups


def _mounts(controller: str) -> list[_Mount]:
    """Find the mounted trees that may have a controller, or else assume the usual ones.

    A line of mountinfo reads "id parent device top_group folder ... - type source options".
    """
    mounts = []
    for line in _read(_ROOT / "proc/self/mountinfo").splitlines():
        location, _, file_system = line.partition(" - ")
        file_system_type, _, _ = file_system.partition(" ")
        _, _, options = file_system.rpartition(" ")

        if file_system_type == "cgroup2":
            tree = _VERSION_2_TREE
        elif file_system_type == "cgroup" and controller in options.split(","):
            tree = controller
        else:
            continue
        _, _, _, top_group, folder, *_ = location.split()
        mounts.append(_Mount(tree, top_group, folder))

    if mounts:
        return mounts
    return [
        _Mount(tree=_VERSION_2_TREE, top_group="/", folder=_USUAL_MOUNT),
        _Mount(tree=controller, top_group="/", folder=f"{_USUAL_MOUNT}/{controller}"),
    ]


def _read(path: Path) -> str:
    """Read a file's text, which is empty if the file cannot be read, as on other systems."""
    try:
        return path.read_text().strip()
    except (OSError, UnicodeError):
        return ""
