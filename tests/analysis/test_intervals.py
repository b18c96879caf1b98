import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.analysis.belt import NeymanBelt
from tests import here
from tests.support import run_mcflow

GRID = [0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.075, 0.09, 0.11, 0.14]
STUDY = {"realizations": 3000, "inversion.delta": [100, 200], "grid.points": 40}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("intervals") / "cube.zarr"
    here.run(None, path, settings=STUDY | {"truth.width": GRID})
    return path


@pytest.fixture(scope="module")
def cube(store):
    return mcflow.open(store).load()


@pytest.fixture(scope="module")
def fresh():
    widths = [0.005, 0.015, 0.025, 0.035, 0.047, 0.066, 0.083, 0.1]
    return here.run(None, settings=STUDY | {"seed": 7, "truth.width": widths})


@pytest.mark.parametrize(
    ("level", "observed", "expected"),
    [
        (0.6827, [-1.0, 0.5, 1.5, 3.0], [(0, 0.27), (0.02, 1.50), (0.56, 2.50), (2.00, 4.00)]),
        (0.9, [-1.0, 0.0, 1.5, 3.0], [(0, 0.81), (0, 1.64), (0.22, 3.14), (1.37, 4.64)]),
    ],
)
def test_a_gaussian_gives_the_intervals_of_feldman_and_cousins(level, observed, expected):
    """Their table X, for a mean that cannot be negative."""
    means = np.linspace(0, 6, 61)
    belt = NeymanBelt.build(means, means[:, None] + ndtri((np.arange(20_000) + 0.5) / 20_000), level)
    assert np.transpose(belt.bounds(np.array(observed))[:2]) == pytest.approx(np.array(expected), abs=0.011)


@pytest.mark.parametrize("level", [0.683, 0.95])
def test_intervals_cover_on_fresh_seeds_at_widths_off_the_grid(cube, fresh, level):
    found = mcflow.interval(cube, fresh.width_fit, level)
    coverage = ((found.lower <= fresh.width) & (fresh.width <= found.upper)).mean("realization")
    assert abs(coverage - level).max() < 0.03
    assert ((fresh.width <= found.upper_limit).mean("realization") > level - 0.03).all()
    assert (
        abs((found.estimate < fresh.width).mean("realization").sel(width=slice(0.02, 1)) - 0.5).max() < 0.04
    )


@given(observed=st.floats(0, 0.4), level=st.floats(0.5, 0.99))
def test_an_interval_is_never_empty_and_rises_with_the_fitted_width(cube, observed, level):
    found = mcflow.interval(cube, xr.DataArray([observed, observed + 0.003]), level)
    assert ((found.lower >= 0) & (found.lower <= found.upper)).all()
    for name in ("lower", "upper", "upper_limit", "estimate"):
        assert (found[name][..., 0] <= found[name][..., 1]).all()


def test_the_narrowest_fit_gives_an_upper_limit(cube):
    found = mcflow.interval(cube, 0.001)
    assert (found.lower == 0).all()
    assert ((found.upper > 0) & (found.upper < 0.04)).all()
    assert (found.upper_limit > 0.01).all()
    assert not (found.lower_off_grid | found.upper_off_grid).any()


def test_a_bound_that_runs_off_the_grid_is_flagged_and_cautious(cube):
    part = cube.sel(width=slice(0.02, 0.06), delta=100).squeeze("lambda_strategy")
    narrow, wide, beyond = (mcflow.interval(part, observed) for observed in (0.005, 0.06, 0.2))
    assert (narrow.lower, narrow.lower_off_grid, narrow.upper_off_grid) == (0, True, False)
    assert (wide.upper, wide.lower_off_grid, wide.upper_off_grid) == (np.inf, False, True)
    assert (beyond.lower, beyond.lower_off_grid) == (0.06, True)


def test_fitted_widths_are_matched_by_their_labels(cube):
    observed = xr.DataArray([0.05, 0.03], coords={"delta": [200.0, 100.0]})
    found = mcflow.interval(cube, observed)
    assert found.upper.sel(delta=100) == mcflow.interval(cube.sel(delta=100), 0.03).upper
    with pytest.raises(McflowError, match="no delta matches 75"):
        mcflow.interval(cube, xr.DataArray([0.05], coords={"delta": [75.0]}))


def test_too_few_realizations_are_said_to_be_so(cube):
    with pytest.warns(McflowWarning, match="needs 200 realizations"):
        mcflow.interval(cube.isel(realization=slice(50)), 0.03, 0.95)


@pytest.mark.parametrize("observed", [-0.01, float("nan"), "thin"])
def test_what_is_not_a_width_is_refused(cube, observed):
    with pytest.raises(McflowError, match="observed"):
        mcflow.interval(cube, observed)


def test_one_width_is_not_enough(cube):
    with pytest.raises(McflowError, match="two true widths"):
        mcflow.interval(cube.sel(width=[0.02]), 0.02)


def test_the_command_gives_the_same_interval(store, cube):
    (record,) = json.loads(run_mcflow("interval", store, 0.05, "--sel=delta=100", "--format=json").stdout)
    assert record["upper"] == mcflow.interval(cube.sel(delta=100), 0.05).upper.item()
    assert "Add widths to the cube" in run_mcflow("interval", store, 0.14, "--level=0.95").stdout
