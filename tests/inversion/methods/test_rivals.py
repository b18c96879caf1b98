"""MTSVD, PP-TSVD and SOLA against their definitions."""

import numpy as np
import pytest
from scipy import linalg

from benchmarks.plain.pptsvd import least_variation
from mcflow import McflowError
from mcflow.common.flags import Flag
from mcflow.inversion.erf import ErfProfile
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Batch, Setup
from mcflow.inversion.methods.sola import Sola
from mcflow.inversion.methods.tsvd.methods import Mtsvd, Pptsvd

SOLA = {"target_width": 0.07, "trade_off": 0.01}


def prepared(method, design, choice):
    fitter = ErfFitter(design.forward.radius, (0.4, 0.8), "none")
    return method(Setup(design, fitter, {name: [value] for name, value in choice.items()}))


def as_batch(design, w):
    y = w @ design.basis
    return Batch(y, np.square(w - y @ design.basis.T).sum(axis=1))


def constraints(r, w, k):
    """V_kᵀ and Σ_k⁻¹ U_kᵀ W, from the whole error-weighted matrix."""
    left, singular, right = np.linalg.svd(r, full_matrices=False)
    return right[:k], w @ left[:, :k] / singular[:k]


@pytest.mark.parametrize("k", [1, 2, 12, 30])
def test_mtsvd_is_the_smoothest_profile_that_meets_the_constraints(design, simulate, k):
    data = simulate(4)
    found = prepared(Mtsvd, design, {"truncation": k}).solve(as_batch(design, data.w), {"truncation": k})
    rows, values = constraints(data.r, data.w, k)
    slope = np.diff(np.eye(len(data.radius)), axis=0) / np.sqrt(np.diff(data.radius))[:, None]
    free, met = linalg.null_space(rows), rows.T @ values.T
    expected = (met - free @ np.linalg.lstsq(slope @ free, slope @ met)[0]).T
    assert found["omega"] == pytest.approx(expected, abs=1e-5)
    assert found["chi2"] == pytest.approx(np.square(expected @ data.r.T - data.w).sum(axis=1), rel=1e-6)


@pytest.mark.parametrize("k", [1, 2, 12, 30, "gcv", "lcurve"])
def test_pptsvd_reaches_the_objective_of_scipys_linear_programme(design, simulate, k):
    data = simulate(4)
    found = prepared(Pptsvd, design, {"truncation": k}).solve(as_batch(design, data.w), {"truncation": k})
    assert not (found["status"] & Flag.NOT_CONVERGED).any()
    for omega, kept, w in zip(found["omega"], found["truncation_value"], data.w, strict=True):
        rows, values = constraints(data.r, w, kept)
        assert rows @ omega == pytest.approx(values, abs=1e-6)
        assert np.abs(np.diff(omega)).sum() == pytest.approx(
            least_variation(rows, values), rel=1e-6, abs=1e-8
        )
        assert np.sum(np.abs(np.diff(omega)) > 1e-7) < kept


def test_gcv_takes_the_k_of_the_least_score(design, simulate):
    w, method = simulate(8).w, prepared(Mtsvd, design, {"truncation": "gcv"})
    batch, trials = as_batch(design, w), np.arange(2, 60)
    scores = [method.solve(batch, {"truncation": int(k)})["chi2"] / (w.shape[1] - k) ** 2 for k in trials]
    assert (
        method.solve(batch, {"truncation": "gcv"})["truncation_value"] == trials[np.argmin(scores, axis=0)]
    ).all()


def test_more_singular_values_than_there_are_is_refused(design):
    with pytest.raises(
        McflowError, match=r"inversion\.truncation = 500: these data have \d+ singular values"
    ):
        prepared(Mtsvd, design, {"truncation": 500})


def test_pptsvd_finds_steps_where_the_truth_is_wide(design, simulate):
    """The remark of Corbard et al. (1999)."""
    batch, choice = as_batch(design, simulate(64, width=0.08).w), {"truncation": "gcv"}
    steps, smooth = (
        prepared(each, design, choice).solve(batch, choice)["width_fit"] for each in (Pptsvd, Mtsvd)
    )
    assert np.median(steps) < 0.03 and np.median(smooth) > 0.07


def test_solas_kernels_are_unimodular_and_give_its_profile_and_its_errors(design, simulate):
    method, forward = prepared(Sola, design, SOLA), design.forward
    truth = ErfProfile(430, 460, 0.7, 0.1)
    exact = as_batch(design, forward.predict([truth]) / design.sigma)
    averages = method.local_averages(SOLA)
    kernels, cell = averages.weights.T @ design.cell_means, forward.centres[1] - forward.centres[0]
    assert kernels.sum(axis=1) * cell == pytest.approx(1, abs=1e-6)
    inner = (forward.radius > 0.45) & (forward.radius < 0.9)
    assert method.solve(exact, SOLA)["omega"][0, inner] == pytest.approx(
        (kernels @ truth(forward.centres) * cell)[inner], abs=0.05
    )
    assert averages.centres[inner] == pytest.approx(forward.radius[inner], abs=0.005)
    assert np.corrcoef(averages.widths[inner], forward.speed[inner])[0, 1] > 0.95
    scatter = method.solve(as_batch(design, simulate(2000).w), SOLA)["omega"].std(axis=0)
    assert method.predict(design, exact, SOLA, 0.7)["omega_sigma"] == pytest.approx(scatter, rel=0.08)


@pytest.mark.parametrize("width", [0.05, 0.08, 0.12])
def test_solas_width_is_deconvolved(design, width):
    exact = as_batch(design, design.forward.predict([ErfProfile(430, 460, 0.7, width)]) / design.sigma)
    found = prepared(Sola, design, SOLA).solve(exact, SOLA)
    assert found["width_fit"] == pytest.approx(width, abs=0.008)
    assert found["width_before_deconvolution"] > width + 0.01


def test_the_trade_off_buys_small_errors_with_wide_kernels(design):
    method, at = prepared(Sola, design, SOLA), np.abs(design.forward.radius - 0.5).argmin()
    sharp, quiet = (method.local_averages(SOLA | {"trade_off": value}) for value in (1e-3, 10))
    assert quiet.widths[at] > sharp.widths[at]
    assert np.linalg.norm(quiet.weights[:, at]) < np.linalg.norm(sharp.weights[:, at])
