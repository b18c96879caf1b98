import numpy as np
import pytest

from mcflow.common.errors import McflowError
from mcflow.inversion.lambdas import LambdaStrategy
from tests.inversion import plain


def dense(batch, lam):
    """χ², the roughness, the influence matrix's trace and a log-determinant, from the normal equations."""
    l, c = plain.operator(batch.radius)
    r, w = batch.r, batch.w[0]
    normal = r.T @ r + lam**2 * (l.T * c) @ l
    omega = np.linalg.solve(normal, r.T @ w)
    trace = np.trace(np.linalg.solve(normal, r.T @ r))
    log_det = np.linalg.slogdet(normal)[1] - len(c) * np.log(lam**2)
    return np.square(r @ omega - w).sum(), c @ (l @ omega) ** 2, trace, log_det


@pytest.mark.parametrize("criterion", ["gcv", "reml", "lcurve", "discrepancy"])
def test_each_criterion_agrees_with_its_definition(simulate, criterion):
    batch = simulate(1, scale=1.0)
    size, lam = batch.w.shape[1], np.geomspace(3e-3, 2, 400)
    chi2, roughness, trace, log_det = np.array([dense(batch, each) for each in lam]).T
    dx, dy = np.gradient(np.log(chi2)), np.gradient(np.log(roughness))
    score = {
        "gcv": chi2 / (size - trace) ** 2,
        "reml": (size - 1) * np.log(chi2 + lam**2 * roughness) + log_det,
        "lcurve": -(dx * np.gradient(dy) - dy * np.gradient(dx)) / (dx**2 + dy**2) ** 1.5,
        "discrepancy": np.abs(chi2 - size),
    }[criterion]
    chosen, collapsed, at_bound = LambdaStrategy.parse(criterion).choose(batch.scan)
    assert chosen[0] == pytest.approx(lam[score.argmin()], rel=0.02)
    assert not collapsed[0]
    assert not at_bound[0]


def test_a_strategy_can_be_scaled_or_fixed(simulate):
    scan = simulate().scan
    lam = {text: LambdaStrategy.parse(text).choose(scan)[0] for text in ("gcv", "gcv*2", "gcv/10", "0.03")}
    assert lam["gcv*2"] == pytest.approx(2 * lam["gcv"])
    assert lam["gcv/10"] == pytest.approx(lam["gcv"] / 10)
    assert (lam["0.03"] == 0.03).all()


def test_gcv_collapses_now_and_then_and_the_others_do_not(simulate):
    scan = simulate(1500).scan
    share = {text: LambdaStrategy.parse(text).choose(scan)[1].mean() for text in ("gcv", "reml", "lcurve/10")}
    assert 0.002 < share["gcv"] < 0.03
    assert share["reml"] == share["lcurve/10"] == 0


def test_discrepancy_says_when_no_lambda_reaches_the_number_of_data(simulate):
    batch = simulate(200)
    at_bound = LambdaStrategy.parse("discrepancy").choose(batch.scan)[2]
    assert at_bound.any()
    assert (at_bound == (batch.scan.chi2[:, 0] >= batch.w.shape[1])).mean() > 0.99


@pytest.mark.parametrize("text", ["", "gvc", "gcv/0", "gcv*-1", "gcv/", "0", "-1", "nan", "inf", "gcv*2*2"])
def test_a_bad_strategy_is_refused(text):
    with pytest.raises(McflowError, match="one of gcv"):
        LambdaStrategy.parse(text)
