import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf import ErfProfile
from mcflow.inversion.noise import Noise

X = np.linspace(0, 1.01, 60)
KERNEL = 1 + np.cos(np.arange(30)[:, None] * X)
FORWARD = Forward(X, KERNEL, np.linspace(0, 1, 12) ** 0.8, (0.4, 0.8))


def integral(function, *breaks):
    """Of the fifth kernel, with the profile held at its surface value above 1."""

    def integrand(x):
        return np.interp(x, X, KERNEL[4]) * function(np.minimum(x, 1))

    return quad(integrand, 0, X[-1], points=[*X[1:-1], 1, *breaks], limit=500)[0]


@given(width=st.sampled_from([0.0, 0.001, 0.03, 0.3]), r_c=st.floats(0.5, 0.75))
def test_exact_data_are_the_integral_of_the_true_profile(width, r_c):
    truth = ErfProfile(430, 460, r_c, width, 70)
    assert FORWARD.predict([truth])[0, 4] == pytest.approx(integral(truth, *truth.breaks), abs=1e-6)


def test_the_response_integrates_a_piecewise_linear_profile():
    omega = np.random.default_rng(0).normal(size=12)
    expected = integral(lambda x: np.interp(x, FORWARD.radius, omega), *FORWARD.radius[1:-1])
    assert FORWARD.response[4] @ omega == pytest.approx(expected, abs=1e-10)


def test_a_tabulated_step_is_an_erf_of_no_width():
    assert FORWARD.steps[:, 123] == pytest.approx(
        FORWARD.predict([ErfProfile(0, 1, FORWARD.positions[123], 0)])[0]
    )


def test_noise_depends_on_the_seed_and_the_realization_alone():
    noise = Noise(1000, 100)
    whole, part, other = noise.draw(1, range(300)), noise.draw(1, range(128, 150)), noise.draw(2, range(300))
    for i in (0, 1):
        assert (whole[i][128:150] == part[i]).all()
        assert (whole[i] != other[i]).all()


@pytest.mark.parametrize("size", [100, 101, 102, 1000])
def test_noise_has_the_chi2_of_all_the_data(size):
    y, outside = Noise(size, 100).draw(3, range(4000))
    total = np.square(y).sum(axis=1) + np.square(outside).sum(axis=1)
    assert stats.kstest(total, stats.chi2(size).cdf).pvalue > 0.001


@pytest.mark.parametrize("decorrelate", [True, False])
def test_correlated_noise_reaches_the_solution_as_theory_says(decorrelate):
    sigma = np.linspace(1, 2, 30)
    covariance = 0.8 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30))) * np.outer(sigma, sigma)
    design = Design(FORWARD, np.arange(30), sigma, covariance, decorrelate)
    simulated = design.noise.draw(5, range(20_000))[0] @ design.problem(1).tikhonov_map(0.1)

    weights = np.linalg.inv(covariance) if decorrelate else np.diag(sigma**-2)
    difference, r = np.diff(np.eye(12), axis=0), FORWARD.response
    penalty = difference.T / np.diff(FORWARD.radius) @ difference
    solution = np.linalg.solve(r.T @ weights @ r + 0.01 * penalty, r.T @ weights)
    assert simulated.std(axis=0) == pytest.approx(
        np.sqrt(np.diag(solution @ covariance @ solution.T)), rel=0.02
    )


@pytest.mark.parametrize("step", [1, 2, 40], ids=["all", "half", "too few to reweight"])
def test_a_reweighted_design_is_that_of_its_modes_and_errors(design, step):
    rows = design.rows[::step]
    sigma = design.sigma[::step] * np.random.default_rng(0).uniform(0.5, 2, len(rows))
    found = design.reweighted(rows, sigma)
    assert found.basis @ found.triangle == pytest.approx(
        design.forward.response[rows] / sigma[:, None], abs=1e-12
    )
    assert found.basis.T @ found.basis == pytest.approx(np.eye(len(found.triangle)), abs=1e-10)
