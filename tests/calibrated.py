"""Checks on calibrated results that the tests of several commands share."""

import json

import xarray as xr


def counts(results):
    """The realizations that the results rest on, by folder."""
    return json.loads(results.attrs["realizations_reached"])


def assert_same_results(first, second):
    xr.testing.assert_equal(first.load(), second.load())
    assert counts(first) == counts(second)


def assert_each_has_its_mc_error(results, names):
    for name in names:
        error = results[f"{name}_mc_error"]
        assert error.dims == results[name].dims and error.units == results[name].units, name
        assert (error.notnull() == results[name].notnull()).all(), name
