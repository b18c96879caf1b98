import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.global_minimum import SCALES, allowed, missed, noisy, whole_design
from benchmarks.plain.tachocline import PlainFit
from mcflow.common.flags import Flag
from mcflow.inversion.tachocline.bank import SharedNoise, simulated_data
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.shapes import SHAPES, Layers, Shape
from mcflow.inversion.tachocline.steps import index_of_width
from tests.synthetic import kernels_2d


@pytest.fixture(scope="module")
def whole():
    return whole_design()


@pytest.fixture(scope="module")
def marginal(whole):
    return Marginal(whole, 1.0)


@pytest.fixture(scope="module")
def fitter(marginal):
    return TachoclineFitter(marginal.kernel)


@given(
    st.floats(0.66, 0.73),
    st.floats(-0.02, 0.03),
    st.floats(0.015, 0.15),
    st.sampled_from(["erf", "logistic"]),
)
def test_a_layer_is_found_again_from_its_exact_coefficients(
    whole, marginal, fitter, centre, rise, width, step
):
    true = Layers(
        step,
        np.array([[centre, centre + rise, 0, *index_of_width(np.full(2, width))]]),
        np.array([[5, 20, -3]]),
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


@pytest.mark.parametrize("scale", SCALES)
def test_the_minimum_is_global(whole, scale):
    marginal = Marginal(whole, 1.0, scale)
    data = noisy(whole, marginal, 16, scale)[1]
    for name, shape in SHAPES.items():
        assert missed(marginal, data, shape) <= allowed(shape), name


@pytest.mark.parametrize(("signal", "precision"), [(20, np.float32), (190, np.float32), (1e4, np.float64)])
@pytest.mark.parametrize("width", [None, 0.03])
def test_simulations_in_single_precision_end_where_those_in_double_do(fitter, signal, precision, width):
    theta = np.array([[0.69, 0.71, 0, *index_of_width(np.full(2, 0.04))]])
    exact = fitter.exact_data(Layers("erf", theta, np.array([[5.0, 20, -3]])), Shape())
    exact *= signal / np.linalg.norm(exact)
    noise = np.random.default_rng(0).normal(size=(200, exact.size))

    data = simulated_data(exact, SharedNoise(noise))
    found, in_double = fitter(data, Shape(), width), fitter(exact + noise, Shape(), width)
    assert data.precision is precision and found.converged.all()
    assert found.chi2 == pytest.approx(in_double.chi2, abs=1e-3)
    centres = in_double.layers.theta[:, 0]
    assert np.std(found.layers.theta[:, 0] - centres) < 0.01 * np.std(centres)

    fewer = fitter(simulated_data(exact, SharedNoise(noise[64:135])), Shape(), width)
    assert (fewer.layers.theta == found.layers.theta[64:135]).all()


def test_a_result_does_not_depend_on_its_batch(whole, marginal, fitter):
    data = noisy(whole, marginal, 130)[1]
    assert (fitter(data, Shape()).layers.theta[:65] == fitter(data[:65], Shape()).layers.theta).all()


def test_noise_alone_is_flagged(marginal, fitter):
    data = np.random.default_rng(1).normal(size=(500, len(marginal.kernel.orders) + 1))
    assert np.mean((fitter(data, Shape()).status & Flag.JUMP_UNDETERMINED) > 0) > 0.99
