"""Fixtures for the whole suite."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import ROOT, unavailable

pytest_plugins = ["tests.sharing", "tests.slurm"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_idle_workers():
    """No test inherits the local workers of another."""
    yield
    if kept := sys.modules.get("mcflow.engine.clusters.kept"):
        kept.end_idle_cluster()


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference values."""
    folder = Path(os.environ.get("MCFLOW_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        unavailable(f"the outside data are not at {folder}; set MCFLOW_SHARED")
    return folder


@pytest.fixture(scope="session")
def distance(shared):
    """The rms distance of a profile's points from the mean 2D inversion of Larson & Schou (2018)."""
    import numpy as np

    radius = np.loadtxt(shared / "data/rotation/rmesh.orig")[::4]
    rotation = np.loadtxt(shared / "data/rotation/rot2d.hmiv72d.ave")

    def rms(omega, latitude, low, high):
        omega = omega.squeeze().sel(radius=slice(low, high))
        published = np.interp(omega.radius, radius, rotation[:, round((90 - latitude) / 90 * 48)])
        return float(np.sqrt(((omega - published) ** 2).mean()))

    return rms
