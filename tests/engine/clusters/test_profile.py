"""Placements and SLURM profiles."""

import re

import pytest

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import Placement
from mcflow.engine.clusters.profile import ClusterProfile, read_profile
from tests.support import ROOT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers = 0: should be a whole number"),
        ({"workers": 1.5}, "workers = 1.5"),
        ({"workers": True}, "workers = True"),
        ({"workers": 10**6}, "from 1 to 1024"),
        ({"cluster": "a.toml", "scheduler": "s.json"}, "cluster and scheduler each say where to run"),
        ({"scheduler": "s.json", "workers": 2}, "workers cannot go with scheduler"),
        ({"scheduler": "s.json", "dashboard": True}, "dashboard cannot go with scheduler"),
        ({"scheduler": " "}, "should name an address or a file"),
        ({"client": "s.json"}, "should be a distributed.Client, not a str"),
    ],
)
def test_a_bad_placement_is_refused(options, message):
    with pytest.raises(McflowError, match=re.escape(message)):
        Placement(**options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('partiton = "a"', "unknown key partiton; did you mean partition?"),
        ("[slurm]\ncore = 2", "unknown key core; did you mean cores?"),
        ("jobs = 1\n[slurm]\njobs = 2", "jobs is set both at the top and under [slurm]"),
        ("cores = 0", "cores = 0: should be greater than or equal to 1"),
        ("memory = 4", "memory = 4: should be an amount with its unit"),
        ('walltime = "2h"', 'walltime = "2h": should be a time such as'),
        ('setup = "module load x"', 'setup = "module load x": should be a list'),
        ('account = "a\\nb"', 'account = "a\\nb": should be a name on one line'),
        ('directives = ["qos=x"]', 'directives = "qos=x": should be an option of sbatch'),
        ('directives = ["--job-name=x"]', 'directives = "--job-name=x": mcflow must decide'),
        ('directives = ["--job=x"]', 'directives = "--job=x": mcflow must decide'),
        ('directives = ["--qos=a --out x"]', 'directives = "--qos=a --out x": mcflow must decide'),
        ('directives = ["-HJx"]', 'directives = "-HJx": mcflow must decide'),
        ("driver_port = 70000", "driver_port = 70000: should be a port"),
    ],
)
def test_a_bad_profile_names_file_key_and_cause(tmp_path, text, message):
    path = tmp_path / "p.toml"
    path.write_text(text)
    with pytest.raises(McflowError, match=re.escape(f"p.toml: {message}")):
        read_profile(path)


def test_values_may_be_written_as_slurm_users_do(tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(
        '[slurm]\nmemory = "1.5G"\ndriver_memory = "500 MB"\nwalltime = 01:30:00\ndriver_walltime = 90\n'
        'directives = ["#SBATCH --qos=short"]\nconnect_timeout = 5'
    )
    profile = read_profile(path)
    assert (profile.worker_memory, profile.driver_memory) == (1536, 500)
    assert (profile.walltime, profile.driver_walltime) == ("01:30:00", "90")
    assert profile.directives == ["--qos=short"]


@pytest.mark.parametrize("key", ClusterProfile.model_fields)
def test_each_key_is_in_the_shipped_profile_and_the_docs(key):
    assert re.search(rf"^(# )?{key} = ", (ROOT / "cluster" / "slurm.toml").read_text(), re.MULTILINE)
    assert f"| `{key}` |" in (ROOT / "docs/reference/clusters.md").read_text()
