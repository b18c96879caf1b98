"""A study across two SLURM nodes, each in a network namespace of its own."""

import re
import subprocess
import tempfile
from dataclasses import dataclass

import pytest

from tests.disturbing import WRITING, assert_same, paused, run_arguments, undisturbed
from tests.engine.clusters.helpers import write_profile
from tests.slurm import SCRIPT
from tests.support import mcflow_command, unavailable

pytestmark = pytest.mark.long


@dataclass
class Site:
    netns: str

    def on(self, node):
        return ["ip", "netns", "exec", f"{self.netns}-{node}"]

    def run(self, *command, node="login"):
        return subprocess.run([*self.on(node), *command], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def site(monkeypatch):
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        probe = subprocess.run("unshare --net --mount true", shell=True, capture_output=True)
        if probe.returncode != 0:
            pytest.skip("making network namespaces needs the rights of root")
        try:
            started = subprocess.run([SCRIPT, "start-two-nodes", folder], capture_output=True, text=True)
            if started.returncode != 0:
                unavailable(f"no test SLURM of two nodes: {started.stderr.strip()}")
            exported = dict(re.findall(r"export (\w+)=(.*)", started.stdout))
            monkeypatch.setenv("SLURM_CONF", exported["SLURM_CONF"])
            yield Site(exported["NETNS"])
        finally:
            subprocess.run([SCRIPT, "stop", folder], capture_output=True)


def test_a_node_is_cut_off_half_way_and_the_cube_is_the_same(site, tmp_path):
    for node in ("node1", "node2"):  # they reach the login node, and not each other
        site.run("bridge", "link", "set", "dev", node, "isolated", "on")
    # Each worker leaves a mark once it has a block, and the first waits until the other node has one too.
    (tmp_path / "sitecustomize.py").write_text(MEETING)
    keys = {"interface": ["ib0", "eth7"], "driver_host": "br0", "driver_port": "9000-9005"}
    setup = [f"export PYTHONPATH={tmp_path} MARKS={tmp_path}"]
    profile = write_profile(tmp_path, jobs=2, directives=["--exclusive"], setup=setup, **keys)
    arguments = run_arguments(tmp_path / "cube.zarr", "--cluster", profile)
    with paused(arguments, WRITING, prefix=site.on("login")) as run:
        assert sorted(site.run("squeue", "--noheader", "--format=%N").split()) == ["node1", "node2"]
        assert "10.99.0.100:9000" in site.run("ss", "--listening", "--tcp", "--numeric")
        site.run("ip", "link", "set", "node2", "down")
        run.go_on()
        said = run.ends()
        site.run("ip", "link", "set", "node2", "up")
    assert re.search(r"the worker at tls://10\.99\.0\.2:\d+ is suspended or cut off", said)
    assert_same(tmp_path / "cube.zarr", undisturbed())


MEETING = """
import os, pathlib, sys, time

def meet(event, arguments):
    if event == "pickle.find_class" and arguments[1] == "run_block":
        marks = pathlib.Path(os.environ["MARKS"])
        (marks / f"{os.environ['SLURMD_NODENAME']}.mark").touch()
        deadline = time.monotonic() + 100
        while len(list(marks.glob("*.mark"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)

sys.addaudithook(meet)
"""


def test_a_node_that_cannot_be_called_back_is_named_and_avoided(site, tmp_path):
    """Its workers listen on a network that leads nowhere."""
    for command in ("link add ib1 type bridge", "address add 10.98.0.1/24 dev ib1", "link set ib1 up"):
        site.run("ip", *command.split(), node="node1")
    profile = write_profile(tmp_path, interface=["ib1", "br0"])
    command = mcflow_command(*run_arguments(tmp_path / "cube.zarr", "--cluster", profile))
    done = subprocess.run([*site.on("login"), *command], capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    assert (
        "cannot call it back at tls://10.98.0.1:" in done.stderr and "another node than node1" in done.stderr
    )
    assert_same(tmp_path / "cube.zarr", undisturbed())
