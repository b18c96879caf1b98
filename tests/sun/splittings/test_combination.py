import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcflow.common.errors import McflowError
from mcflow.sun.splittings import combine
from mcflow.sun.splittings.combination import coefficient_weights

PAPER = {"coefficients": 3, "finite_degree": False, "latitude": 0}
TABLE = """\
 l n   nu  a1 da1 a3 da3
 1 9 1500 430   4 99   3
10 9 2000 437   4  9   3
20 9 2500 438   4 99   0
30 9 3000  99   0  9   3
"""
READY = "l n splitting sigma\n10 9 447 2\n20 9 451 1\n"


def test_the_paper_selection_of_hmi(hmi, hmi_path):
    observed = combine(hmi, **PAPER, l_max=99, nu_max=3500)
    assert len(observed.l) == 1076
    assert sum(observed.left_out.values()) == len(hmi.l) - 1076
    assert observed.notes == ()
    rows = np.loadtxt(hmi_path)[observed.line - 1]
    np.testing.assert_allclose(observed.value, rows[:, [12, 14, 16]].sum(axis=1))
    np.testing.assert_allclose(observed.sigma, np.linalg.norm(rows[:, [48, 50, 52]], axis=1))


def test_weights_follow_the_legendre_derivatives():
    # At sin φ = 1/2, P′₃/P′₃(0) = 1 − 5/4 and P′₅/P′₅(0) = 1 − 14/4 + 21/16.
    plain = np.array([1, -0.25, -1.1875])
    l = np.array([1, 2, 20])
    assert coefficient_weights(l, 3, 30, False) == pytest.approx(np.tril([plain] * 3))
    assert coefficient_weights(l, 3, 30, True)[2] == pytest.approx(plain / [1, 38 / 43, 38 / 43 * 36 / 45])


@given(st.floats(-90, 90), st.integers(1, 25), st.booleans())
def test_the_same_modes_are_used_whatever_the_combination(hmi, latitude, count, finite_degree):
    observed = combine(hmi, coefficients=count, finite_degree=finite_degree, latitude=latitude)
    np.testing.assert_array_equal(observed.line, hmi.line[hmi.l > 0])
    assert np.isfinite(observed.value).all()
    assert (observed.sigma >= hmi.errors[hmi.l > 0, 0] * (1 - 1e-12)).all()


def test_what_is_not_determined_is_left_out_and_told(read):
    observed = combine(read(TABLE), **PAPER)
    assert observed.value.tolist() == [430, 446]
    assert observed.sigma.tolist() == [4, 5]
    assert observed.left_out == {"a1 not determined": 1, "a coefficient of the sum not determined": 1}
    assert "the file stops at a3" in observed.notes[0]


@pytest.mark.parametrize(
    ("limits", "degrees", "reason"),
    [
        ({"l_min": 10}, [10, 20], "l below 10"),
        ({"l_max": 10}, [1, 10], "l above 10"),
        ({"nu_min": 2000}, [10, 20], "frequency below 2000 µHz"),
        ({"nu_max": 2000}, [1], "frequency of 2000 µHz or more"),
        ({"l_min": 50}, [], "l below 50"),
    ],
)
def test_the_edges_of_a_selection(read, limits, degrees, reason):
    observed = combine(read(TABLE), **PAPER | {"coefficients": 1}, **limits)
    assert observed.l.tolist() == degrees
    assert reason in observed.left_out
    assert len(degrees) + sum(observed.left_out.values()) == 4


def test_ready_splittings_are_used_as_they_are(read):
    observed = combine(read(READY), coefficients=5, finite_degree=True, latitude=0)
    assert (observed.value.tolist(), observed.sigma.tolist()) == ([447, 451], [2, 1])
    assert np.isnan(observed.frequency).all()


@pytest.mark.parametrize(
    ("text", "change", "cause"),
    [
        (READY, {"latitude": 30}, "one ready splitting per mode"),
        (READY.replace("splitting", "a1"), {"latitude": 30}, "no odd coefficient beyond a1"),
        (READY, {"nu_max": 3500}, "no frequencies"),
        (TABLE, {"latitude": 120}, "between −90 and 90"),
        (TABLE, {"coefficients": 0}, "at least 1"),
    ],
)
def test_what_cannot_be_combined_is_refused(read, text, change, cause):
    with pytest.raises(McflowError, match=cause):
        combine(read(text), **PAPER | change)
