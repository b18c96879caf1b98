"""The test for a change of the shear, on Gaussian series whose truth is known."""

import numpy as np
import pytest
import xarray as xr

from mcflow.analysis.surface.changes import largest_change_test

EPOCHS = 6
USED = xr.DataArray(np.ones(EPOCHS, bool), dims="data_set")
ACTIVITY = xr.DataArray([np.linspace(0, 1, EPOCHS)], dims=("against", "data_set"))


def series(dim, count, seed, epochs=EPOCHS):
    """Many series of a shear that does not change, whose latitudes share half of their variance."""
    random = np.random.default_rng(seed)
    noise = random.normal(size=(count, epochs, 4, 5)) + random.normal(size=(count, epochs, 4, 1))
    return xr.DataArray(-1 + 0.03 * noise, dims=(dim, "data_set", "shell", "latitude"))


def test_a_change_is_claimed_once_in_twenty_without_one_and_mostly_at_the_detectable_size():
    cube = series("realization", 2000, seed=0).to_dataset(name="shear")
    observed = series("trial", 1000, seed=1)
    tests = largest_change_test(observed, USED, ACTIVITY, cube)
    assert (tests.any_change_p < 0.05).mean() == pytest.approx(0.05, abs=0.02)

    place = {"shell": 3, "latitude": 1}
    observed[place] += (tests.shear_change_detectable[place] * ACTIVITY).squeeze("against")
    changed = largest_change_test(observed, USED, ACTIVITY, cube)
    assert (changed.any_change_p < 0.05).mean() == pytest.approx(0.8, abs=0.05)


def test_epochs_that_only_scatter_twice_as_much_as_their_noise_seldom_pass_for_a_trend():
    cube = series("realization", 1000, seed=2, epochs=40).to_dataset(name="shear")
    observed = 2 * series("trial", 300, seed=3, epochs=40)
    activity = xr.DataArray([np.linspace(0, 1, 40)], dims=("against", "data_set"))
    tests = largest_change_test(observed, xr.ones_like(activity[0], bool), activity, cube)
    assert (tests.any_change_p < 0.05).mean() < 0.15  # by the noise alone it would be nine in ten
