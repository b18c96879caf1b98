"""The two-dimensional solver against dense algebra."""

import numpy as np
import pytest

from benchmarks.plain.artur2d import PlainArtur2D
from benchmarks.suns import hmi_design, hmi_noise, named_sun
from mcflow.common.flags import Flag
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.artur2d.method import Artur2D
from mcflow.inversion.methods.artur2d.pipeline import MapInverter
from mcflow.inversion.methods.interface import Batch
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.design import Design2D
from mcflow.sun.mode_set import coefficient_errors, lowl_like
from tests.synthetic import SUN, kernels_2d

RADIUS = np.r_[0, np.linspace(0.2, 1, 40)]
DEFAULTS = {each.name: each.default for each in Artur2D.settings}


@pytest.fixture(scope="module")
def design():
    sigma = 0.5 * coefficient_errors(lowl_like(), 4)
    return Design2D(kernels_2d().on_grid(RADIUS), np.arange(len(sigma)), sigma)


def noisy(design, count):
    y, outside = design.reduce(kernels_2d().predict(SUN)[:, :4])
    noise, more = design.noise.draw(3, range(count))
    return Batch(y + noise, np.square(outside + more).sum(axis=1))


def invert(design, batch, **choice):
    choice, fitter = DEFAULTS | choice, ErfFitter(RADIUS, (0.4, 0.8), "none")
    triangles = [each.triangle for each in design.all_factors]
    inverter = MapInverter(triangles, design.noise.size, RADIUS, choice["derivative"], fitter, sine([0, 60]))
    start = inverter.start(batch, choice)
    return *inverter.finish(start, choice), inverter.diagnose(start) if len(batch.y) == 1 else None


def beside_plain(design, count, choice):
    """The batch, its results and rotations, the plain version, and for each data set what that takes."""
    batch, given = noisy(design, count), DEFAULTS | choice
    results, found, _ = invert(design, batch, **choice)
    plain = PlainArtur2D([each.triangle for each in design.all_factors], RADIUS, given["derivative"])
    weights = results["lambda_value"][:, 0], results["lambda_latitude"][:, 0]
    cases = [(*each, given["delta"]) for each in zip(batch.y, *weights, strict=True)]
    return batch, results, found, plain, cases


@pytest.mark.parametrize(
    "choice",
    [
        {},
        {"penalty": "green", "delta": 30.0},
        {"penalty": "total_variation"},
        {"penalty": "tikhonov"},
        {"penalty": "tikhonov", "lambda_strategy": "0.05", "latitude_strategy": "0.2"},
        {"penalty": "tikhonov", "derivative": 2, "lambda_strategy": "0.001", "latitude_strategy": "0.03"},
        {"derivative": 2, "delta": 3000.0},
        {"lambda_strategy": "gcv", "latitude_strategy": "0.5"},
    ],
    ids=str,
)
def test_it_finds_the_minimiser(design, choice):
    batch, results, found, plain, cases = beside_plain(design, 2, choice)
    for k, (y, *weights) in enumerate(cases):
        exact = plain.solve(y, *weights, (DEFAULTS | choice)["penalty"], stop=1e-9)
        assert np.abs(plain.on_rays(found[k] - exact)).max() < 0.01
        chi2 = np.square(plain.matrix @ exact.ravel() - y).sum() + batch.rest[k]
        assert results["chi2"][k, 0] == pytest.approx(chi2, abs=0.1)
    assert not (results["status"] & Flag.NOT_CONVERGED).any()


@pytest.mark.parametrize("choice", [{"derivative": 2, "delta": 100.0}, {"delta": 3.0}], ids=str)
def test_it_does_not_stop_short_where_the_penalty_is_nearly_straight(design, choice):
    _, results, found, plain, cases = beside_plain(design, 4, choice)
    for x, case in zip(found, cases, strict=True):
        assert np.abs(plain.on_rays(plain.newton_step(*case, x))).max() < 0.01
    assert not (results["status"] & Flag.NOT_CONVERGED).any()


@pytest.mark.long
def test_a_map_with_a_tiny_delta_is_at_the_minimum_or_is_flagged(shared):
    radius, design = hmi_design(6)
    batch, choice = hmi_noise(design, named_sun("thin"), 8), DEFAULTS | {"delta": 0.1}
    triangles = [factors.triangle for factors in design.all_factors]
    inverter = MapInverter(
        triangles, design.noise.size, radius, 1, ErfFitter(radius, (0.4, 0.8), "none"), sine([0])
    )
    results, rotations = inverter.finish(inverter.start(batch, choice), choice)

    plain = PlainArtur2D(triangles, radius)
    converged = np.flatnonzero(results["status"][:, 0] & Flag.NOT_CONVERGED == 0)
    assert len(converged) >= 2
    for k in converged:
        weights = results["lambda_value"][k, 0], results["lambda_latitude"][k, 0]
        assert np.abs(plain.on_rays(plain.newton_step(batch.y[k], *weights, 0.1, rotations[k]))).max() < 0.01


@pytest.mark.parametrize(
    "choice", [{"solver": "artur"}, {"penalty": "hebert_leahy", "delta": 400.0}], ids=str
)
def test_arturs_own_steps_follow_the_papers_loop(design, choice):
    _, _, found, plain, (case,) = beside_plain(design, 1, choice)
    looped = plain.solve(*case, (DEFAULTS | choice)["penalty"])
    assert np.abs(plain.on_rays(found[0] - looped)).max() < 0.05


def test_no_data_set_depends_on_the_others_in_its_batch(design):
    batch = noisy(design, 11)
    rows = [10, 9, 8, 7, 4, 5, 6]  # three keep their places in the page, as realizations do, among others
    whole, part = invert(design, batch)[0], invert(design, Batch(batch.y[rows], batch.rest[rows]))[0]
    assert all((whole[name][4:7] == part[name][4:7]).all() for name in whole)


def test_tikhonovs_formal_errors_are_its_scatter_and_its_kernels_have_unit_integral(design):
    fixed, batch = (
        {"penalty": "tikhonov", "lambda_strategy": "0.05", "latitude_strategy": "0.2"},
        noisy(design, 2000),
    )
    scatter = invert(design, batch, **fixed)[0]["omega"].std(axis=0)
    formal = invert(design, Batch(batch.y[:1], batch.rest[:1]), **fixed)[2]
    assert formal["tikhonov_sigma"][0] == pytest.approx(scatter, rel=0.08)
    constrained = formal["constrained"].reshape(37, -1)
    assert constrained[:24, RADIUS > 0.6].mean() > 0.9
    assert not constrained[-1].any() and not constrained[:, :2].any()
    kernels = formal["averaging_kernel_map"].reshape(2, 6, 37, -1)
    integrals = np.trapezoid(np.trapezoid(kernels, RADIUS), np.linspace(0, np.pi / 2, 37))
    assert integrals == pytest.approx(np.ones((2, 6)), abs=0.01)
