"""Whatever the samples, a higher level never gives a narrower interval or a lower limit."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcflow.analysis.belt import NeymanBelt

WIDTHS = np.array([0, 0.01, 0.02, 0.04, 0.06, 0.1, 0.16])
LEVELS = np.r_[0.05:0.96:0.06, 0.683, 0.69, 0.92, 0.95, 0.99, 0.999]
LEVELS.sort()


def assert_nested(bounds):
    lower, upper, limit = np.minimum(np.array(bounds), 1e9).swapaxes(0, 1)
    assert (np.diff(lower, axis=0) <= 1e-12).all()
    assert (np.diff(upper, axis=0) >= -1e-12).all() and (np.diff(limit, axis=0) >= -1e-12).all()
    assert (lower <= upper).all()


@given(
    seed=st.integers(0, 1000),
    sigma=st.floats(0.005, 0.08),
    blur=st.floats(-0.02, 0.05),
    count=st.sampled_from([20, 200]),
    cautious=st.booleans(),
)
def test_a_belt_is_nested_in_the_level(seed, sigma, blur, count, cautious):
    noise = np.random.default_rng(seed).normal(size=(len(WIDTHS), count))
    fits = np.maximum(WIDTHS[:, None] + blur + sigma * noise, 0.001).astype(np.float32).astype(float)
    observed = np.r_[0, 0.001, 0.0011, 0.002:0.3:0.002]
    assert_nested([NeymanBelt.build(WIDTHS, fits, level, cautious).bounds(observed)[:3] for level in LEVELS])
