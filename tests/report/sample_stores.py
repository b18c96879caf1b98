"""Small real stores, made once for the tests of the figures and of the report."""

import warnings
from functools import cached_property

import numpy as np
import pytest
from filelock import FileLock

import mcflow
from mcflow.common.flags import Flag
from tests import here
from tests.synthetic import blurred_problem, write_splittings

#: Markup to a browser, and broken mathematics to matplotlib.
ODD = "<b>$a^$&"


def stored(make):
    """A store that the first process to need it makes, and the others open."""

    def open_or_make(self):
        path = self.folder / f"{make.__name__}.zarr"
        with FileLock(path.with_suffix(".making")):
            return mcflow.open(path) if path.exists() else make(self, path)

    return cached_property(open_or_make)


class Stores:
    def __init__(self, folder, inputs):
        self.folder, self.inputs = folder, inputs

    @stored
    def cube(self, path):
        """Its widths are not in order."""
        workflow = {
            "realizations": 200,
            "grid": {"points": 50},
            "truth": {"width": [0.05, 0, 0.1]},
            "inversion": {"lambda_strategy": ["reml", "gcv"], "delta": [100, 300]},
            "output": {"profiles": True},
        }
        return here.run(workflow, path)

    @stored
    def series(self, path):
        """Three epochs that have no dates, at three latitudes. At 30° there is no jump."""
        files = [self._coefficients(name, seed) for seed, name in enumerate((f"{ODD}.csv", "b.csv", "c.csv"))]
        workflow = {
            "realizations": 40,
            "grid": {"points": 50},
            "observations": {"latitude": [0, 30, 60], "finite_degree": False},
            "inversion": {"delta": [100, 300]},
            "calibration": {"widths": [0, 0.05, 0.1, 0.2]},
        }
        with warnings.catch_warnings(action="ignore", category=mcflow.McflowWarning):
            return here.invert(files, None, workflow, path)

    @property
    def inversion(self):
        return self.series.isel(epoch=0, latitude=0)

    @cached_property
    def own_problem(self):
        """Arrays in other units, inverted without calibration."""
        problem = blurred_problem() | {"units": ODD}
        return here.invert(problem, calibrate=False, settings={"fit.window": [0.3, 0.9], "grid.points": 40})

    @cached_property
    def tabled(self):
        """One realization of a true profile that is a table, with more axes."""
        x = np.linspace(0, 1, 50)
        np.savetxt(self.inputs / "truth.txt", np.c_[x, 20 * np.exp(-(((x - 0.65) / 0.1) ** 2))])
        workflow = {
            "realizations": 1,
            "grid": {"points": 40},
            "truth": {"file": self.inputs / "truth.txt"},
            "noise": {"scale": [1, 0.1]},
            "inversion": {"penalty": ["charbonnier", "green"], "derivative": [1, 2]},
        }
        return here.run(workflow, problem=blurred_problem())

    def _coefficients(self, name, seed):
        path = write_splittings(self.inputs / name, scale=1e-3)
        l, n, nu, splitting, sigma = np.loadtxt(path, delimiter=",", skiprows=1).T
        jump, sigma = splitting - 435, 200 * sigma
        noise = sigma * np.random.default_rng(seed).normal(size=(2, len(l)))
        table = np.c_[l, n, nu, 435 + 0.2 * jump + noise[0], sigma, 0.8 * jump + noise[1], sigma][l > 2]
        np.savetxt(path, table, "%.8g", ",", header="l,n,nu,a1,e_a1,a3,e_a3", comments="")
        return path


def computed_only(cube, where):
    """The cube as it is before the rest is computed."""
    return cube.assign(status=cube.status.where(where, Flag.NOT_YET_COMPUTED.value))


@pytest.fixture(scope="module", name="stores")
def stores_fixture(common_folder, tmp_path_factory):
    (common_folder / "sample-stores").mkdir(exist_ok=True)
    return Stores(common_folder / "sample-stores", tmp_path_factory.mktemp("inputs"))
