"""Intervals ordered by the likelihood ratio, for a Gaussian whose mean cannot be negative."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from mcflow.analysis.likelihood_ratio import WidthLikelihood, likelihood_bounds
from tests.analysis.test_nesting import LEVELS, assert_nested

MEANS = np.r_[0:3:0.1, 3:8.1:0.5]


def ratios(x):
    fitted = np.maximum(x, 0)
    means = MEANS if np.ndim(x) == 0 else MEANS[:, None]
    return WidthLikelihood(MEANS, np.maximum((x - means) ** 2 - (x - fitted) ** 2, 0), fitted)


SIMULATED = ratios(MEANS[:, None] + norm.ppf((np.arange(4000) + 0.5) / 4000))


def bounds_at(x, level):
    (bounds,) = likelihood_bounds(ratios(x), SIMULATED, [level])
    return bounds


@pytest.mark.parametrize(
    ("x", "level", "lower", "upper"),
    [
        (-2.0, 0.6827, 0.0, 0.07),
        (-1.0, 0.6827, 0.0, 0.27),
        (0.0, 0.6827, 0.0, 1.0),
        (1.0, 0.6827, 0.24, 2.0),
        (3.0, 0.6827, 2.0, 4.0),
        (-2.0, 0.95, 0.0, 0.62),
        (-1.0, 0.95, 0.0, 1.10),
        (0.0, 0.95, 0.0, 1.96),
        (2.0, 0.95, 0.35, 3.96),
    ],
)
def test_they_are_those_of_table_x_of_feldman_and_cousins(x, level, lower, upper):
    assert bounds_at(x, level)[:2] == pytest.approx((lower, upper), abs=0.02)


def test_the_limit_is_the_usual_one_far_from_zero_and_never_vanishes():
    assert bounds_at(3.0, 0.95)[2] == pytest.approx(3 + 1.645, abs=0.01)
    assert bounds_at(-2.0, 0.95)[2] == pytest.approx(0.40, abs=0.02)  # 90%, there


@given(seed=st.integers(0, 1000), x=st.floats(-4, 9), count=st.sampled_from([8, 200]))
def test_they_are_nested_in_the_level(seed, x, count):
    simulated = ratios(MEANS[:, None] + np.random.default_rng(seed).normal(size=(len(MEANS), count)))
    assert_nested(likelihood_bounds(ratios(x), simulated, LEVELS))
