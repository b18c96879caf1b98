"""The mathematics of the shear under the surface, against closed forms and dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcflow.inversion.surface.allowed_suns import AllowedSuns
from mcflow.inversion.surface.design import DesignWithSystematics
from mcflow.inversion.surface.shear import (
    DEEPEST,
    SHELL_BOUNDS,
    SHELL_EDGES,
    longest_step_in_shells,
    measure_shear,
    surface_grid,
)
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.kernels import Response

RADIUS = surface_grid(75)


def test_the_default_grid_has_the_edges_of_the_shells():
    assert np.abs(RADIUS[:, None] - SHELL_EDGES).min(axis=0).max() < 1e-12
    assert longest_step_in_shells(RADIUS) == 0.0025
    assert longest_step_in_shells(surface_grid(38)) == 0.005 < longest_step_in_shells(surface_grid(37))
    assert longest_step_in_shells(RADIUS[RADIUS < 0.992]) == np.inf


@pytest.mark.parametrize("power", [-1.0, 0.6])
def test_a_power_law_above_a_kink_has_that_shear_and_ends_at_the_kink(power):
    omega = 450 * np.maximum(RADIUS, 0.96) ** power
    shear = measure_shear(omega[None, None], RADIUS)
    half_inside = np.log(0.97 / 0.96) / np.log(0.97 / 0.95)
    assert_allclose(shear.in_shells.ravel(), power * np.array([0, half_inside, 1, 1]), atol=1e-12)

    # A quarter of the window is above the kink when its middle is a quarter of 0.01 under it.
    assert shear.depth.item() == pytest.approx(0.0425, abs=1e-4)


def test_a_shear_that_goes_on_has_no_end():
    omega = 450 / np.maximum(RADIUS, 0.5)
    assert measure_shear(omega[None, None], RADIUS).depth.item() == DEEPEST


def test_the_systematic_error_is_integrated_out_as_by_the_full_covariance():
    random = np.random.default_rng(0)
    kernel, horizontal = random.normal(size=(2, 30, 5))
    response = Response(np.linspace(0, 1, 5), kernel, horizontal, random.uniform(0.5, 1, (30, 2)))
    rows = np.arange(3, 28)
    data = CoefficientSet(rows, random.normal(size=(25, 2)), random.uniform(0.5, 2, (25, 2)))
    patterns = random.normal(size=(30, 4))
    design = DesignWithSystematics(response, data, patterns)

    for s in range(2):
        error = patterns[rows] * response.factors[rows, s, None]
        precision = np.linalg.inv(np.diag(data.sigma[:, s] ** 2) + error @ error.T)
        matrix = response.matrix(s, rows)
        assert_allclose(design.gram(s), matrix.T @ precision @ matrix)
        assert_allclose(design.moments(data.values)[s], matrix.T @ precision @ data.values[:, s])


def test_allowed_suns_fit_the_data_and_scatter_as_predicted():
    # Each datum is the mean rate above one radius, and the map is too smooth to fit them.
    above = np.linspace(0.9, 0.99, 20)[:, None] <= RADIUS
    triangle = 30 * above / above.sum(axis=1, keepdims=True)
    y = triangle @ (450 / np.maximum(RADIUS, 0.96))
    allowed = AllowedSuns([triangle], RADIUS)

    noise = np.random.default_rng(1).normal(size=(1000, allowed.roots[:, 0].size))
    suns = allowed.draw(np.full((1, len(RADIUS)), 460.0), [y], noise)
    assert np.square(allowed.reduced_data(suns) - y).mean() < 1.2

    mu = sine([0, 45])
    shear = measure_shear(psi(suns.shape[1], mu).T @ suns, RADIUS).in_shells
    assert_allclose(shear.std(axis=0), np.sqrt(allowed.shear_variance(*SHELL_BOUNDS, mu)), rtol=0.12)
