"""The fit of a Gaussian on a straight line."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from mcflow.inversion.structure.peak import RADII, fit_peak


def shape(r, height, centre, width, level, slope):
    return height * 0.5 ** ((2 * (r - centre) / width) ** 2) + level + slope * r


@pytest.mark.parametrize("truth", [(5, 0.675, 0.05, 1, -3), (2, 0.7, 0.012, 0, 0), (4, 0.65, 0.09, -2, 9)])
def test_it_finds_what_scipy_does(truth):
    values = shape(RADII, *truth) + np.random.default_rng(0).normal(0, 0.1, (3, len(RADII)))
    found, theirs = fit_peak(values), [curve_fit(shape, RADII, each, truth)[0][:3] for each in values]
    assert np.transpose([found.height, found.centre, found.width]) == pytest.approx(
        np.array(theirs), rel=1e-4
    )
    assert not found.at_bound.any()
    assert fit_peak(values[1:2]).width == found.width[1]


def test_a_parabola_has_no_width():
    assert fit_peak(-((RADII[None] - 0.68) ** 2)).at_bound
