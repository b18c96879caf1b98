"""The exact forward problem, against outside values, and the reduction of its data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.two_d.angular import projection, psi
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.sun.mode_set import coefficient_errors, lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import convection_base
from mcflow.sun.oscillations.kernels import model_kernels
from mcflow.sun.splittings import degree_factors
from tests.synthetic import kernels_2d


def test_the_coefficients_of_a_known_rotation_are_the_reference_ones(shared):
    reference, model = np.load(shared / "reference/suns.npz"), load_model(shared / "data/models/modelS.fgong")
    kernels = model_kernels(model, reference["l"], reference["n"])

    def rotation(r, mu):
        rise = (1 + erf((r[:, None] - 0.69 - 0.03 * mu**2) / 0.02)) / 2
        return 430 + (30 - 60 * mu**2 - 75 * mu**4 + 9 * mu**8) * rise

    found = Kernels2D(kernels.x, kernels.kernel, kernels.horizontal, degree_factors(kernels.l, 18)).predict(
        rotation
    )
    print(f"largest difference from analytic_a: {np.abs(found - reference['analytic_a']).max():.1e} nHz")
    assert found == pytest.approx(reference["analytic_a"], abs=0.002)
    assert convection_base(model) == pytest.approx(0.7115, abs=0.001)


@given(st.integers(1, 18), st.integers(0, 1000))
def test_projection_undoes_the_expansion(count, seed):
    components = np.random.default_rng(seed).normal(size=count)
    mu, to_components = projection(count, count + 1)
    assert to_components @ (components @ psi(count, mu)) == pytest.approx(components, abs=1e-9)


def test_the_reduced_data_keep_the_whole_of_chi2():
    random, sigma = np.random.default_rng(0), coefficient_errors(lowl_like(), 6)
    design = Design2D(kernels_2d().on_grid(RADIUS), np.arange(len(sigma)), sigma)
    true, other = 430 * np.eye(6, 1) + random.normal(size=(2, 6, len(RADIUS)))
    values = design.response.predict(true) + sigma * random.normal(size=sigma.shape)
    y, outside = design.reduce(values)
    predicted = np.concatenate(
        [each.triangle @ row for each, row in zip(design.all_factors, other, strict=True)]
    )
    direct = np.square(design.residuals(values, other)).sum()
    assert np.square(y - predicted).sum() + outside @ outside == pytest.approx(direct, abs=0.01)


def test_the_built_in_errors_follow_hmi_from_one_coefficient_to_the_next(shared):
    table, modes = np.loadtxt(shared / "data/splittings/hmi.360d.6328.36"), lowl_like()
    for l in (20, 40, 90):
        real = np.median(table[table[:, 0] == l, 48::2][:, 2:8], axis=0)
        built_in = coefficient_errors(modes)[modes.l == l][0, 2:8]
        assert built_in / built_in[0] == pytest.approx(real / real[0], rel=0.15)
