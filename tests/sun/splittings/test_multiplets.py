"""Individual frequencies, and coefficients of other polynomials."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.legendre import legfit, legval

from mcflow.common.errors import McflowError
from mcflow.sun.splittings import combine
from mcflow.sun.splittings.multiplets import fit_multiplets
from mcflow.sun.splittings.polynomials import stanford_polynomials

A = np.array([440.0, 0.3, 21.0, -0.2, -4.0])


def shifts(l, m):
    order = min(len(A), 2 * l)
    return stanford_polynomials(l, np.asarray(m), order)[:, 1:] @ A[:order]


def listing(multiplets, sign=1):
    rows = [
        f"{l % 20} {l} {sign * m} {2500 + shift / 1e3:.10f} 0.02\n"
        for l, ms in multiplets.items()
        for m, shift in zip(ms, shifts(l, ms), strict=True)
    ]
    return "n l m nu dnu\n" + "".join(rows)


@given(st.integers(1, 300))
def test_the_polynomials_are_orthogonal_and_end_at_l(l):
    p = stanford_polynomials(l, np.arange(-l, l + 1), min(36, 2 * l))
    unit = p / np.linalg.norm(p, axis=0)
    np.testing.assert_allclose(unit.T @ unit, np.eye(p.shape[1]), atol=1e-6)
    np.testing.assert_allclose(p[-1], l, rtol=1e-6)


def test_the_polynomials_have_their_closed_forms():
    l, m = 7, np.arange(-7, 8)
    cubic = m * (5 * m**2 - 3 * l * (l + 1) + 1) / ((l - 1) * (2 * l - 1))
    expected = np.c_[m, (3 * m**2 - l * (l + 1)) / (2 * l - 1), cubic]
    np.testing.assert_allclose(stanford_polynomials(l, m, 3)[:, 1:], expected, atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_whole_and_incomplete_multiplets_give_their_coefficients(read, sign):
    multiplets = {
        60: range(-60, 61),
        18: range(-18, 19),
        30: range(-30, 31, 4),
        45: range(5, 46),
        2: range(-2, 3),
    }
    splittings = read(listing(multiplets, sign))
    assert splittings.l.tolist() == list(multiplets)
    assert splittings.line[:2].tolist() == [2, 123]
    np.testing.assert_allclose(splittings.frequency, 2500, atol=1e-6)
    np.testing.assert_allclose(splittings.coefficients[:, :5], [A, A, A, A, [*A[:4], 0]], atol=1e-4)
    assert any("sign of m was reversed" in note for note in splittings.notes) == (sign < 0)


def test_a_sparse_multiplet_is_left_out_and_counted(read):
    splittings = read(listing({0: [0], 1: [-1, 1], 3: [-3, -1, 1, 3], 40: [-3, 0, 1, 2, 9]}))
    observed = combine(splittings, coefficients=3, finite_degree=False, latitude=0)
    assert observed.value == pytest.approx([440, 440 + 21 - 4])
    assert observed.left_out == {"l = 0, which carries no rotation": 1, "a1 not determined": 1}


def test_the_error_of_a_lopsided_multiplet_is_its_scatter(read):
    l, m, trials = 20, np.arange(-6, 21), 600
    observed = combine(read(listing({l: m})), coefficients=3, finite_degree=False, latitude=0)
    noisy = np.random.default_rng(1).normal(shifts(l, m), 20, (trials, len(m))).ravel()
    n = np.repeat(np.arange(trials), len(m))
    fit = fit_multiplets(np.full(n.size, l), n, np.tile(m, trials), noisy, np.full(n.size, 20.0))
    assert fit.coefficients[:, 0:5:2].sum(axis=1).std() == pytest.approx(observed.sigma[0], rel=0.1)
    assert np.linalg.norm(fit.errors[0, 0:5:2]) < 0.8 * observed.sigma[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2 2 3 2500 0.02", "line 7: m .* between −l and l"),
        ("2 2 1 2500 0.02", "line 7: the mode l = 2, n = 2, m = 1 is repeated: it is also on line 5"),
    ],
)
def test_a_bad_component_is_named(read, row, message):
    with pytest.raises(McflowError, match=message):
        read(listing({2: range(-2, 3)}) + row + "\n")


def test_two_hundred_thousand_frequencies_are_within_the_limits(read):
    splittings = read(listing({l: range(-l, l + 1) for l in range(3, 450)}))
    np.testing.assert_allclose(splittings.coefficients[:, 0], 440, atol=1e-4)


def legendre_rows():
    rows = []
    for l in (3, 10, 50):
        m, big_l = np.arange(-l, l + 1), np.sqrt(l * (l + 1))
        fitted = legfit(m / big_l, shifts(l, m) / big_l, 5)
        np.testing.assert_allclose(big_l * legval(m / big_l, fitted), shifts(l, m), atol=1e-8)
        rows.append(f"10 {l} 2500 0.01 " + " ".join(f"{a:.10f} 0.5" for a in fitted[1:]) + "\n")
    return "".join(rows)


NAMES = "# n l nu dnu " + " ".join(f"a{j} da{j}" for j in range(1, 6)) + "\n"
NUMBERED = {"n": 1, "l": 2} | {f"{d}a{j}": 3 + 2 * j + len(d) for j in range(1, 6) for d in ("", "d")}


@pytest.mark.parametrize(
    ("titles", "options"),
    [
        ("# nu = nu0 + L\\sum_i a_i P_i(m/L)\n" + NAMES, {}),
        (NAMES, {"format": "legendre"}),
        ("# Legendre fit\n", {"format": "legendre", "columns": NUMBERED}),
    ],
)
def test_legendre_coefficients_are_converted(read, titles, options):
    splittings = read(titles + legendre_rows(), **options)
    assert splittings.format == "legendre"
    np.testing.assert_allclose(splittings.coefficients, [A, A, A], atol=1e-7)
    # L P₃(m/L) leads with 5m³/2L², and Stanford's third polynomial with 5m³/(l − 1)(2l − 1).
    assert splittings.errors[1, [0, 2]] == pytest.approx([0.5, 0.5 * 9 * 19 / 220])


@pytest.mark.parametrize("names", [NAMES, ""])
@pytest.mark.parametrize(
    ("name", "title", "advice"),
    [
        ("mrv1z170721.txt", "", 'observations.format = "legendre"'),
        ("data.txt", "# Legendre fit\n", 'observations.format = "legendre"'),
        ("mrv1y170721.txt", "", "Use GONG's mrv1z"),
        ("data.txt", "# Polynomials of Ritzwoller & Lavely\n", "Use GONG's mrv1z"),
    ],
)
def test_other_polynomials_are_not_taken_for_stanfords(read, name, title, names, advice):
    with pytest.raises(McflowError, match=advice):
        read(title + names + legendre_rows(), name)
    assert read(title + names + legendre_rows(), name, format="table", columns=NUMBERED).format == "table"
