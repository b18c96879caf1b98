from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag
from mcflow.inversion.erf import ErfProfile, slope_term
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.lambdas import LambdaStrategy

RADIUS = np.linspace(0, 1, 100) ** 0.7


@cache
def fitter(slope):
    return ErfFitter(RADIUS, (0.4, 0.8), slope)


@given(
    slope=st.sampled_from(["none", "above", "everywhere"]),
    jump=st.floats(5, 80) | st.floats(-80, -5),
    r_c=st.floats(0.55, 0.74),
    width=st.floats(0.015, 0.1),
    alpha=st.floats(-100, 100),
)
def test_an_exact_profile_gives_back_its_parameters(slope, jump, r_c, width, alpha):
    alpha *= slope != "none"
    fit = fitter(slope)(ErfProfile(430, 430 + jump, r_c, width, alpha, slope)(RADIUS)[None])
    assert (fit.r_c[0], fit.width[0]) == pytest.approx((r_c, width), abs=2e-5)
    assert (fit.omega0[0], fit.omega1[0], fit.alpha[0]) == pytest.approx((430, 430 + jump, alpha), abs=0.05)
    assert not fit.at_bound[0]


@pytest.mark.parametrize("slope", ["none", "above", "everywhere"])
@pytest.mark.parametrize(
    ("width", "delta", "scale"), [(0.0, 100.0, 0.1), (0.05, 10.0, 1.0), (0.03, 100.0, 3.0)]
)
def test_no_shape_in_a_fine_search_fits_better(simulate, slope, width, delta, scale):
    batch = simulate(128, width, scale)
    start = batch.inverter.solve_tikhonov(batch.scan, LambdaStrategy.parse("gcv"))
    omega = batch.inverter.fit_and_flag(start, batch.inverter.minimise(start, delta, "charbonnier", "fast"))[
        "omega"
    ]
    search = ErfFitter(batch.radius, (0.4, 0.8), slope)
    fit, inside = search(omega), (batch.radius >= 0.4) & (batch.radius < 0.8)
    r, values = batch.radius[inside], omega[:, inside]

    lines = np.linalg.qr(np.c_[np.ones_like(r), slope_term(r, slope)][:, : 1 + (slope != "none")])[0]
    free = values - values @ lines @ lines.T
    explained = 0
    for trial in np.geomspace(search.bounds[2], 0.4, 80):
        shapes = erf(2 * (r - np.linspace(r[0], r[-1], int(200 + 4 / trial))[:, None]) / trial)
        shapes -= shapes @ lines @ lines.T
        explained = np.maximum(
            explained, ((free @ shapes.T) ** 2 / np.square(shapes).sum(axis=1)).max(axis=1)
        )

    parameters = zip(fit.omega0, fit.omega1, fit.r_c, fit.width, fit.alpha, strict=True)
    squares = np.square(values - [ErfProfile(*each, slope)(r) for each in parameters]).sum(axis=1)
    total = np.square(free).sum(axis=1)
    assert (squares <= total - explained + 1e-8 * total).all()
    assert fit.chi2 == pytest.approx(squares / (len(r) - 4 - (slope != "none")), rel=1e-5)


def test_a_step_ends_on_the_bound_and_is_unresolved():
    fit = fitter("none")(ErfProfile(430, 460, 0.7, 0)(RADIUS)[None])
    assert fit.at_bound[0]
    assert fit.unresolved[0]
    assert fit.r_c[0] == pytest.approx(0.7, abs=0.005)


def test_a_flat_profile_has_no_jump():
    fit = fitter("above")(np.full((1, 100), 430.0))
    assert (fit.omega0[0], fit.omega1[0]) == pytest.approx((430, 430))


@pytest.mark.parametrize(("jump", "least", "most"), [(0.0, 0.97, 1), (30.0, 0, 0), (-30.0, 0, 0)])
def test_only_a_missing_jump_is_flagged_as_undetermined(simulate, jump, least, most):
    batch = simulate(256, jump=jump)
    start = batch.inverter.solve_tikhonov(batch.scan, LambdaStrategy.parse("reml"))
    status = batch.inverter.fit_and_flag(start, batch.inverter.minimise(start, 100.0, "charbonnier", "fast"))[
        "status"
    ]
    assert least <= ((status & Flag.JUMP_UNDETERMINED) > 0).mean() <= most


def test_a_window_without_points_is_refused():
    with pytest.raises(McflowError, match=r"fit\.window"):
        ErfFitter(RADIUS, (0.7, 0.71), "none")
