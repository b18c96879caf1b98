import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.plain.tachocline import PlainFit
from mcflow.common.flags import Flag
from mcflow.inversion.tachocline import fitter as fitting
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.shapes import SHAPES, Shape, Tachoclines
from mcflow.inversion.tachocline.steps import place_of
from mcflow.inversion.two_d.design import Design2D
from mcflow.sun.mode_set import coefficient_errors, lowl_like
from tests.synthetic import SUN, kernels_2d


@pytest.fixture(scope="module")
def whole():
    sigma = coefficient_errors(lowl_like(), 6)
    return Design2D(kernels_2d().on(RADIUS), np.arange(len(sigma)), sigma)


@pytest.fixture(scope="module")
def marginal(whole):
    return Marginal(whole, 1.0)


@pytest.fixture(scope="module")
def fitter(marginal):
    return TachoclineFitter(marginal.kernel)


def noisy(design, marginal, count, scale=1.0):
    """The y of some data sets, and what the fitter takes of each."""
    y = design.reduce(kernels_2d().predict(SUN))[0] / scale + design.noise.draw(3, range(count))[0]
    z = [y[:, part] @ to_z.T for to_z, part in zip(marginal.to_z, design.parts, strict=False)]
    return y, np.column_stack([*z, np.zeros(count)])


@given(
    st.floats(0.66, 0.73),
    st.floats(-0.02, 0.03),
    st.floats(0.015, 0.15),
    st.sampled_from(["erf", "logistic"]),
)
def test_a_layer_is_found_again_from_its_exact_coefficients(
    whole, marginal, fitter, centre, rise, width, step
):
    true = Tachoclines(
        step, np.array([[centre, centre + rise, 0, *place_of(np.full(2, width))]]), np.array([[5, 20, -3]])
    )
    values = kernels_2d().predict(lambda r, mu: true.rotation(r, mu)[0].T)
    found = fitter(np.append(marginal.z(whole.moments(values)), 0)[None], Shape(step))
    assert found.layers.theta[0, :3] == pytest.approx(true.theta[0, :3], abs=7e-4)
    assert found.layers.width[0] == pytest.approx(width, abs=1e-3)
    assert found.chi2[0] < 0.03


def test_it_agrees_with_scipy_and_loses_nothing_by_its_reduction(whole, marginal, fitter):
    y, data = noisy(whole, marginal, 12)
    found = fitter(data, Shape())
    same, complete = (np.array(list(map(PlainFit(whole, each), y))) for each in (marginal, None))
    assert found.chi2 == pytest.approx(same[:, 4], abs=0.02)
    assert found.layers.theta[:, :3] == pytest.approx(same[:, :3], abs=2e-4)
    assert found.layers.width**2 == pytest.approx(same[:, 3] ** 2, abs=4e-5)
    assert np.std(found.layers.theta[:, :2] - complete[:, :2]) < 0.15 * np.std(complete[:, 0])


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("scale", [1, 2.5])
def test_the_minimum_is_global(whole, name, scale, monkeypatch):
    marginal = Marginal(whole, 1.0, scale)
    fitter, data, shape = (
        TachoclineFitter(marginal.kernel),
        noisy(whole, marginal, 200, scale)[1],
        SHAPES[name],
    )
    found = fitter(data, shape)
    low, high = [0.6, 0.6, -0.05, 0, 0], [0.8, 0.8, 0.05, 23, 23]
    starts = np.random.default_rng(0).uniform(low, high, (len(data), 40, 5))
    monkeypatch.setattr(fitting.TachoclineFitter, "_guesses", lambda *_: starts)
    assert found.converged.all()
    assert np.mean(found.chi2 - fitter(data, shape).chi2 > 0.1) <= (0 if shape.one_width else 0.02)


def test_a_result_does_not_depend_on_its_batch(whole, marginal, fitter):
    data = noisy(whole, marginal, 130)[1]
    assert (fitter(data, Shape()).layers.theta[:65] == fitter(data[:65], Shape()).layers.theta).all()


def test_noise_alone_is_flagged(marginal, fitter):
    data = np.random.default_rng(1).normal(size=(500, len(marginal.kernel.orders) + 1))
    assert np.mean((fitter(data, Shape()).status & Flag.JUMP_UNDETERMINED) > 0) > 0.99
