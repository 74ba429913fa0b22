"""Limits on memory and CPU time, from mock control groups and from real resource limits."""

import os
import sys
import threading

import pytest

from censel._frontend import arguments, cgroups, limits
from censel._inference.tasks import Workers

MIB = 2**20
VERSION_2 = "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate"
VERSION_1 = (
    "40 36 0:36 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "41 36 0:37 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "42 36 0:38 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"
)
# In each, the limit is 4000 MiB, of which the group holds 3000, and the quota is 2.5 cores.
LAYOUTS = {
    "version 2, limited above": {
        "/proc/self/cgroup": "0::/slurm/job/step",
        "/proc/self/mountinfo": VERSION_2,
        "slurm/job/step/memory.max": "max",
        "slurm/job/step/cpu.max": "max 100000",
        "slurm/job/memory.max": 4000 * MIB,
        "slurm/job/memory.stat": f"anon {3000 * MIB}\nfile {900 * MIB}",
        "slurm/job/cpu.max": "250000 100000",
        "slurm/cpu.max": "600000 100000",
        "slurm/other/memory.max": MIB,
    },
    "version 2, in a container": {
        "/proc/self/cgroup": "0::/",
        "memory.max": 4000 * MIB,
        "memory.stat": f"anon {3000 * MIB}",
        "cpu.max": "125000 50000",
    },
    "version 1, nested": {
        "/proc/self/cgroup": "4:memory:/job/step\n2:cpu,cpuacct:/other\n0::/",
        "/proc/self/mountinfo": VERSION_1.format("/"),
        "memory/job/step/memory.limit_in_bytes": 9223372036854771712,
        "memory/job/memory.limit_in_bytes": 4000 * MIB,
        "memory/job/memory.stat": f"rss 0\ntotal_cache {900 * MIB}\ntotal_rss {3000 * MIB}",
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/other/cpu.cfs_quota_us": 250000,
        "cpu,cpuacct/other/cpu.cfs_period_us": 100000,
    },
    "version 1, in a container": {
        "/proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
        "/proc/self/mountinfo": VERSION_1.format("/docker/abc"),
        "memory/memory.limit_in_bytes": 4000 * MIB,
        "memory/memory.stat": f"total_rss {3000 * MIB}",
        "cpu,cpuacct/cpu.cfs_quota_us": 250000,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
    },
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Makes a machine of 64 GiB and 8 cores with the given files."""
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(limits, "_physical_memory", lambda: 2**36)
    monkeypatch.setattr(limits, "_reported", lambda file, name: None)
    monkeypatch.setattr(limits, "_virtual_limits", list)
    monkeypatch.setattr(arguments, "_first_cpu_quota", cgroups.cpu_quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)

    def write(files):
        for name, text in files.items():
            path = tmp_path / (name[1:] if name.startswith("/") else f"sys/fs/cgroup/{name}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    return write


@pytest.mark.parametrize("files", LAYOUTS.values(), ids=LAYOUTS)
def test_a_control_groups_limits_are_seen(machine, files):
    machine(files)
    assert limits.memory_limit() == 4000 * MIB
    assert limits.affordable_workers(6, 400 * MIB) == 2
    assert [arguments.as_workers(asked) for asked in (-1, None, 6)] == [3, 2, 6]


def test_without_control_groups_the_machine_is_the_limit(machine):
    assert limits.memory_limit() == 2**36
    assert limits.affordable_workers(6, 400 * MIB) == 6
    assert arguments.as_workers(-1) == 8


def test_a_quota_below_one_core_leaves_one_worker(machine):
    machine({"cpu.max": "20000 100000"})
    assert arguments.as_workers(-1) == arguments.as_workers(None) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="a sanitizer maps terabytes")
@pytest.mark.parametrize(("limit", "usage"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_six_workers_under_a_limit_on_virtual_memory(run_python, limit, usage):
    code = f"""
    import resource, numpy as np, censel
    from censel._frontend import limits
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300_000, 4))
    data = x, np.exp(x[:, 0] + rng.normal(size=300_000)), rng.random(300_000) < 0.8
    expected = censel.fit(*data, workers=1).conf_int()
    size = limits._reported("self/status", "{usage}") + 110 * 2**20
    resource.setrlimit(resource.{limit}, (size, size))
    print(limits.memory_limit() == size, limits.affordable_workers(6, 20 * 2**20) <= 2)
    print((censel.fit(*data, workers=6).conf_int() == expected).all())
    """
    assert " ".join(run_python(code)) == "True True True"


def test_work_is_repeated_on_one_thread_if_a_second_workspace_does_not_fit():
    made = []
    both_started = threading.Barrier(2, timeout=60)

    def make():
        made.append(threading.current_thread())
        if len(made) <= 2:
            both_started.wait()
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError

    pool = Workers(make, workers=2, rows=1000, size=2)
    assert pool.map(lambda _, k: k * k, range(5), evaluations=1e9) == [0, 1, 4, 9, 16]
    assert len(made) == 3


def test_work_is_done_on_one_thread_if_no_other_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    pool = Workers(lambda: None, workers=3, rows=1000, size=2)
    assert pool.map(lambda _, k: k * k, range(5), evaluations=1e9) == [0, 1, 4, 9, 16]
