"""The limits of containers and jobs, on trees of control groups that are written here."""

import os
import re
import resource
import types

import psutil
import pytest

import mcflow
from mcflow import McflowError
from mcflow.engine import resources
from mcflow.engine.clusters import Placement
from mcflow.engine.clusters.profile import read_profile
from mcflow.study.execution import Execution
from mcflow.study.memory import Memory, check_memory
from tests.engine.clusters.helpers import wait_for, write_profile
from tests.support import run_mcflow
from tests.synthetic import write_coefficients

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores and 500 GB. Call it with /proc/self/cgroup, the mounts, and the files under them."""
    monkeypatch.setattr(resources, "PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=500 * GB))
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)

    def describe(groups, mounts, files):
        (tmp_path / "cgroup").write_text(groups)
        lines = (
            f"33 32 0:30 {root} {tmp_path}/c\\040g/{at} rw shared:9 - {kind}\n" for root, at, kind in mounts
        )
        (tmp_path / "mountinfo").write_text("22 1 8:1 / / rw - ext4 /dev/vda rw\n" + "".join(lines))
        for name, text in files.items():
            (path := tmp_path / "c g" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    return describe


def test_version_2_takes_the_tightest_ancestor_and_counts_cached_files_as_free(machine):
    files = {
        "job/step/task/memory.max": "max",
        "job/step/task/cpu.max": "max 100000",
        "job/step/memory.max": 6 * GB,
        "job/step/memory.current": GB,
        "job/step/cpu.max": "800000 100000",
        "job/memory.max": 8 * GB,
        "job/memory.current": 7 * GB,
        "job/memory.stat": f"anon {4 * GB}\nfile {3 * GB}\ninactive_file {2 * GB}\nactive_file {GB}",
        "job/cpu.max": "250000 100000",
    }
    machine("0::/job/step/task\n", [("/", "", "cgroup2 cgroup2 rw,nsdelegate")], files)
    free = resources.free_memory()
    assert free.size == 4 * GB and free.where.endswith("c g/job/memory.max")
    assert resources.usable_cores() == resources.local_workers(None) == 3


def test_the_throttling_limit_counts_and_reclaimable_slab_is_free(machine):
    files = {
        "job/memory.max": 8 * GB,
        "job/memory.high": 5 * GB,
        "job/memory.current": 4 * GB,
        "job/memory.stat": f"anon {GB // 2}\nslab_reclaimable {3 * GB}\nslab_unreclaimable {GB // 2}",
        "memory.high": "max",
    }
    machine("0::/job\n", [("/", "", "cgroup2 cgroup2 rw")], files)
    free = resources.free_memory()
    assert free.size == 4 * GB and free.where.endswith("job/memory.high")


def limit_each_process(monkeypatch, limited, limit):
    """Pretend that there is a ulimit. Python has 3 GB of address space, of which 1 GB is data."""
    unlimited = resource.RLIM_INFINITY
    get_limit = resource.getrlimit
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (limit, unlimited) if kind == limited else get_limit(kind)
    )
    process = types.SimpleNamespace(memory_info=lambda: types.SimpleNamespace(vms=3 * GB, data=GB))
    monkeypatch.setattr(psutil, "Process", lambda: process)


@pytest.mark.parametrize(
    ("kind", "flag", "left"), [(resource.RLIMIT_AS, "-v", GB), (resource.RLIMIT_DATA, "-d", 3 * GB)]
)
def test_a_ulimit_holds_for_each_process_by_itself(machine, monkeypatch, kind, flag, left):
    limit_each_process(monkeypatch, kind, 4 * GB)
    assert resources.free_memory() == (left, f"for each process under ulimit {flag} 3906250")
    assert resources.local_workers(None) == 64

    execution = Execution(Placement(workers=8), None)
    layout = types.SimpleNamespace(block_bytes=0)
    check_memory(Memory(per_solver=left), execution, layout)
    with pytest.raises(McflowError, match=f"free for each process under ulimit {flag}"):
        check_memory(Memory(per_solver=left + 1), execution, layout)


def test_version_1_in_a_container_that_sees_only_its_own_part(machine, caplog):
    files = {
        "memory/app/memory.limit_in_bytes": 9223372036854771712,
        "memory/memory.limit_in_bytes": 2 * GB,
        "memory/memory.usage_in_bytes": 2 * GB,
        "memory/memory.stat": f"inactive_file 5\ntotal_inactive_file {GB}",
        "cpu,cpuacct/app/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/app/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/cpu.cfs_quota_us": 800000,
        "cpu,cpuacct/cpu.cfs_period_us": 50000,
    }
    mounts = [("/docker/a:b", name, f"cgroup cgroup rw,{name}") for name in ("memory", "cpu,cpuacct")]
    groups = "5:cpuset:/other\n4:memory:/docker/a:b/app\n2:cpu,cpuacct:/docker/a:b/app\n0::/\n"
    machine(groups, [*mounts, ("/elsewhere", "unified", "cgroup2 cgroup2 rw")], files)
    assert (resources.free_memory().size, resources.usable_cores()) == (GB, 16)
    assert resources.local_workers(None) == 4 and not caplog.text
    assert resources.local_workers(16) == 16 and "16 workers may run out of memory" in caplog.text


def test_a_study_beyond_the_limit_is_refused_with_its_place(machine, tmp_path):
    assert (resources.free_memory().size, resources.usable_cores()) == (500 * GB, 64)
    machine("0::/a\n", [("/", "", "cgroup2 cgroup2 rw")], {"memory.max": 1000})
    with pytest.raises(
        McflowError, match=r"of memory, and 1\.0 kB are free under the limit in .*memory\.max"
    ):
        mcflow.run("default", tmp_path / "cube.zarr", cluster=write_profile(tmp_path))


@pytest.mark.parametrize(
    ("option", "inherited"),
    [("--mem=3000M", "SLURM_MEM_PER_CPU"), ("--mem-per-cpu=1000M", "SLURM_MEM_PER_NODE")],
)
def test_a_real_job_has_its_own_limits(slurm, machine, tmp_path, monkeypatch, option, inherited):
    monkeypatch.setenv(inherited, "500")  # from a job that submits this one
    said = tmp_path / "environment"
    job = slurm.run(
        "sbatch", "--parsable", option, "--cpus-per-task=3", f"--output={said}", "--wrap=env; echo END"
    )
    wait_for(lambda: said.exists() and said.read_text().endswith("END\n"))
    for name, value in re.findall(r"^(SLURM(?!_CONF)\w+)=(.*)$", said.read_text(), re.MULTILINE):
        monkeypatch.setenv(name, value)
    free = resources.free_memory()
    assert free.size < 3000 * 2**20 and free.where == f"of the 3000 MB of SLURM job {job.strip()}"
    assert resources.usable_cores() == 3
    monkeypatch.delenv(inherited)
    assert resources.free_memory().where == free.where


@pytest.mark.parametrize(
    ("keys", "mebibytes"),
    [
        ({}, 2048),
        ({"memory": "none"}, None),
        ({"memory": "1GB", "directives": ["--mem 3G"]}, 3072),
        ({"directives": ["--mem-per-cpu=300", "--mem-bind=local"]}, 600),
        ({"directives": ["--mem=0"]}, None),
        ({"directives": ["--mem-per-cpu=300", "--exclusive"]}, None),
    ],
)
def test_what_a_profile_grants(tmp_path, keys, mebibytes):
    profile = read_profile(write_profile(tmp_path, cores=2, **keys))
    assert profile.granted_memory(profile.worker_memory, profile.cores) == mebibytes


def test_jobs_that_are_too_small_are_not_submitted(tmp_path):
    def submit(*arguments, status, **keys):
        profile = write_profile(tmp_path, **keys)
        return run_mcflow(*arguments, "--cluster", profile, "--dry-run", cwd=tmp_path, status=status).stderr

    profiles = ["submit", "default", "--set=output.profiles=true", "--set=realizations=100000"]
    said = submit(*profiles, status=2, cores=8, memory="100MB")
    assert re.search(r"a worker job needs about .* \(8 × .* has 100 MB\. Raise memory,", said)
    assert "Raise memory if SLURM ends it" in submit(*profiles, status=0, memory="100MB")
    a_map = ["invert", write_coefficients(tmp_path / "a.csv"), "--workflow=map", "--no-calibrate", "--submit"]
    assert "Raise driver_memory," in submit(*a_map, status=2, driver_memory="1MB", memory="1MB")
