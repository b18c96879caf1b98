"""`mcflow.artur` finds the minimum that SciPy finds, on any grid and in any units."""

import numpy as np
import pytest
from scipy import optimize, sparse

import mcflow
from mcflow import McflowError, McflowWarning

pytestmark = pytest.mark.filterwarnings("error")

#: φ, φ′ and φ″, as published.
PENALTIES = {
    "charbonnier": (
        lambda t: 2 * np.sqrt(1 + t * t) - 2,
        lambda t: 2 * t / np.sqrt(1 + t * t),
        lambda t: 2 / (1 + t * t) ** 1.5,
    ),
    "green": (
        lambda t: 2 * (np.logaddexp(t, -t) - np.log(2)),
        lambda t: 2 * np.tanh(t),
        lambda t: 2 - 2 * np.tanh(t) ** 2,
    ),
}


def blurred_step(size=60, points=40, batch=(), seed=3):
    """Gaussian windows on an uneven grid from −2 to 5, and noisy data of a step at 1.5."""
    random = np.random.default_rng(seed)
    x = -2 + 7 * np.linspace(0, 1, points) ** 1.5
    matrix = np.exp(-(((x - np.linspace(-2, 5, size)[:, None]) / 0.6) ** 2)) * np.gradient(x)
    sigma = random.uniform(0.05, 0.15, size)
    data = matrix @ np.where(x < 1.5, 1, 3) + sigma * random.normal(size=(*batch, size))
    return matrix, data, sigma, x


def minimise_by_scipy(matrix, data, sigma, x, lam, delta, penalty, order):
    """The paper's eq. 8 in the profile's own values, by a trust region, from a flat start."""
    phi, slope, curvature = PENALTIES[penalty]
    weights = np.diff(x)
    to_t = np.diff(np.eye(len(x)), axis=0) / weights[:, None] / delta
    if order == 2:
        weights = (x[2:] - x[:-2]) / 2
        to_t = np.diff(to_t, axis=0) / weights[:, None]
    weights = weights * (lam * delta) ** 2
    design = matrix / sigma[:, None]

    return optimize.minimize(
        lambda omega: np.sum((design @ omega - data / sigma) ** 2) + weights @ phi(to_t @ omega),
        np.zeros(len(x)),
        jac=lambda omega: (
            2 * design.T @ (design @ omega - data / sigma) + to_t.T @ (weights * slope(to_t @ omega))
        ),
        hess=lambda omega: 2 * design.T @ design + to_t.T * (weights * curvature(to_t @ omega)) @ to_t,
        method="trust-exact",
        options={"gtol": 1e-8, "maxiter": 2000},
    ).x


@pytest.mark.parametrize(("size", "points"), [(60, 40), (25, 60)], ids=["more data", "fewer data"])
@pytest.mark.parametrize(
    ("penalty", "order", "solver"),
    [
        ("charbonnier", 1, "fast"),
        ("charbonnier", 2, "fast"),
        ("green", 1, "fast"),
        ("charbonnier", 1, "artur"),
    ],
)
def test_the_profile_is_the_minimum_that_scipy_finds(size, points, penalty, order, solver):
    matrix, data, sigma, x = problem = blurred_step(size, points)
    result = mcflow.artur(*problem, delta=1, penalty=penalty, derivative=order, solver=solver)
    expected = minimise_by_scipy(*problem, float(result.lambda_value), 1, penalty, order)
    assert result.omega.values == pytest.approx(expected, abs=1e-5 if solver == "fast" else 1e-3)
    assert result.chi2 == pytest.approx(np.sum(((matrix @ result.omega.values - data) / sigma) ** 2))
    assert result.omega.dims == ("x",) and (result.x == x).all()


def test_a_given_lambda_is_in_the_users_units_and_discrepancy_fits_to_the_noise():
    matrix, data, sigma, _ = problem = blurred_step()
    result = mcflow.artur(*problem, delta=0.5, lambda_strategy=np.float32(2))
    assert result.lambda_value == pytest.approx(2)
    assert result.omega.values == pytest.approx(
        minimise_by_scipy(*problem, 2, 0.5, "charbonnier", 1), abs=1e-5
    )

    smooth = mcflow.artur(*problem, delta=0.5, lambda_strategy="discrepancy").tikhonov_omega.values
    assert np.sum(((matrix @ smooth - data) / sigma) ** 2) == pytest.approx(len(data), rel=0.01)


@pytest.mark.parametrize(("penalty", "order"), [("charbonnier", 1), ("charbonnier", 2), ("hebert_leahy", 1)])
@pytest.mark.parametrize(("profile", "length", "datum"), [(1e-40, 1e9, 1e20), (1e25, 1e-12, 1e-60)])
def test_the_answer_is_the_same_in_any_units_and_from_any_origin(profile, length, datum, penalty, order):
    matrix, data, sigma, x = blurred_step()
    options = {"penalty": penalty, "derivative": order}
    plain = mcflow.artur(matrix, data, sigma, x, delta=3, **options)

    level = 1e4
    scaled = mcflow.artur(
        matrix * datum / profile,
        (data + level * matrix.sum(axis=1)) * datum,
        sigma * datum,
        (x + 1000) * length,
        delta=3 * profile / length**order,
        **options,
    )
    assert scaled.omega.values / profile - level == pytest.approx(plain.omega.values, abs=1e-4)
    assert scaled.lambda_value * profile / length ** (order - 0.5) == pytest.approx(float(plain.lambda_value))


def test_a_batch_gives_what_each_data_set_gives_alone_and_keeps_the_edge():
    matrix, data, sigma, x = blurred_step(batch=(20,))
    batch = mcflow.artur(sparse.csr_array(matrix), data, sigma, x, delta=1, units="K", x_units="m")
    alone = mcflow.artur(matrix, data[13].tolist(), sigma, x, delta=1)
    assert batch.omega.dims == ("data_set", "x") and batch.omega.units == "K"
    assert batch.omega[13].values == pytest.approx(alone.omega.values, abs=1e-6)
    assert (batch.omega.diff("x").max("x") > batch.tikhonov_omega.diff("x").max("x")).all()

    own_errors = mcflow.artur(matrix, data[12:14], [2 * sigma[::-1], sigma], x, delta=1)
    assert own_errors.omega[1].values == pytest.approx(alone.omega.values, abs=1e-6)
    assert abs(own_errors.omega[0] - batch.omega[12]).max() > 0.01


def test_a_doubtful_result_is_flagged_and_warned_of():
    with pytest.warns(McflowWarning, match="2 of 2 data sets are flagged lambda_collapsed"):
        result = mcflow.artur(*blurred_step(batch=(2,)), delta=1, lambda_strategy=0.1, penalty="tikhonov")
    assert (result.status == 4).all()


MATRIX, DATA, SIGMA, X = blurred_step(6, 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": MATRIX.T}, r"matrix has shape \(5, 6\).*5 points of x"),
        ({"matrix": MATRIX * 1j}, "matrix is not an array of real numbers"),
        ({"matrix": MATRIX * 0}, "matrix is 0 throughout"),
        ({"matrix": np.ones((6, 5))}, "matrix: its rows are so alike"),
        ({"matrix": MATRIX - MATRIX.mean(axis=1)[:, None]}, "matrix: adding a constant"),
        ({"matrix": MATRIX[:1]}, "needs 2 data or more"),
        ({"data": DATA[:, None]}, r"data has shape \(6, 1\)"),
        ({"data": [1, 2, np.nan, 4, 5, 6]}, r"data\[2\] is not finite"),
        ({"data": np.ma.masked_array(DATA, np.arange(6) == 4)}, r"data\[4\] is masked"),
        ({"sigma": 0}, "sigma is not above 0"),
        ({"sigma": np.eye(6)}, r"sigma has shape \(6, 6\)"),
        ({"sigma": None}, "sigma is not an array"),
        ({"x": [0, 1, 1, 2, 3]}, r"x must rise, but x\[2\] = 1 follows 1"),
        ({"delta": -1}, "delta = -1"),
        ({"delta": [1, 2]}, "delta = .*one number"),
        ({"lambda_strategy": "best"}, "lambda_strategy.*gcv"),
        ({"penalty": ["green"]}, "penalty = .*one value"),
        ({"derivative": 3}, "derivative"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"matrix": MATRIX, "data": DATA, "sigma": SIGMA, "x": X, "delta": 1} | change
    with pytest.raises(McflowError, match=message):
        mcflow.artur(**arguments)
