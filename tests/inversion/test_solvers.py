import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcflow.common.flags import Flag
from mcflow.inversion.lambdas import LambdaStrategy
from mcflow.inversion.methods.artur.half_quadratic import artur_steps
from mcflow.inversion.methods.artur.newton import DOUBLE, SINGLE, iterate_in_precision, minimise_by_newton
from mcflow.inversion.methods.artur.objective import Minimum
from mcflow.inversion.penalties import PENALTIES
from mcflow.inversion.reproducible import unbatched
from tests.inversion import plain


def solve(batch, strategy="gcv", delta=100.0, penalty="charbonnier", solver="fast"):
    start = batch.inverter.solve_tikhonov(batch.scan, LambdaStrategy.parse(strategy))
    return start.results | batch.inverter.fit_and_flag(
        start, batch.inverter.minimise(start, delta, penalty, solver)
    )


@pytest.mark.parametrize("name", PENALTIES)
@given(t=st.floats(0.002, 8))
def test_a_weight_is_the_derivative_of_its_penalty(name, t):
    penalty, at, h = PENALTIES[name], np.array([t]), 1e-6
    derivative = (plain.PHI[name](t + h) - plain.PHI[name](t - h)) / (2 * h)
    assert penalty.weight(at) == pytest.approx(derivative / (2 * t), rel=1e-5, abs=1e-9)
    assert penalty.weight(-at) == penalty.weight(at)
    if penalty.decay:
        rise = (1 / penalty.weight(at + h) - 1 / penalty.weight(at - h)) / (2 * h)
        assert penalty.decay(at, penalty.weight(at)) == pytest.approx(rise, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_tikhonov_solves_the_normal_equations(simulate, order):
    batch = simulate(3, order=order)
    found = solve(batch, "reml")
    l, c = plain.operator(batch.radius, order)
    for omega, w, lam in zip(found["tikhonov_omega"], batch.w, found["lambda_value"], strict=True):
        assert omega == pytest.approx(plain.weighted_solution(batch.r, w, l, lam**2 * c), abs=1e-5)


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        ({"count": 48}, {}),
        ({}, {"strategy": "lcurve/10", "delta": 50.0}),
        ({}, {"delta": 10.0}),
        ({}, {"strategy": "1e-3"}),
        ({}, {"strategy": "1e-3", "delta": 10.0}),
        ({}, {"strategy": "1e-4"}),
        ({"width": 0.0}, {}),
        ({"width": 0.0, "scale": 0.1}, {"delta": 10.0}),
        ({"scale": 10.0}, {}),
        ({}, {"penalty": "green"}),
        ({}, {"penalty": "tikhonov"}),
        ({}, {"penalty": "total_variation"}),
        ({"order": 2}, {"strategy": "reml"}),
        ({"order": 2}, {"strategy": "reml", "delta": 3000.0, "penalty": "green"}),
    ],
    ids=str,
)
def test_fast_reaches_the_minimiser(simulate, data, settings):
    batch = simulate(**data)
    found = solve(batch, **settings)
    assert not (found["status"] & Flag.NOT_CONVERGED).any()
    rest = (settings.get("delta", 100.0), settings.get("penalty", "charbonnier"), data.get("order", 1))
    for omega, w, lam in zip(found["omega"], batch.w, found["lambda_value"], strict=True):
        assert np.abs(omega - plain.minimiser_near(omega, batch.r, w, batch.radius, lam, *rest)).max() < 0.01


def test_chi2_is_the_misfit_to_all_the_data(simulate):
    batch = simulate()
    found = solve(batch)
    assert found["chi2"] == pytest.approx(np.square(found["omega"] @ batch.r.T - batch.w).sum(axis=1))


def test_a_solution_beyond_double_precision_is_flagged(simulate):
    assert (solve(simulate(), "1e-8")["status"] & Flag.NOT_CONVERGED).all()


@pytest.mark.parametrize("penalty", ["charbonnier", "perona_malik", "geman_mcclure", "hebert_leahy"])
def test_artur_takes_the_papers_steps(simulate, penalty):
    batch = simulate(1)
    problem, data, phi = batch.inverter.problem, batch.scan.data, PENALTIES[penalty]
    expected = plain.artur_path(batch.r, batch.w[0], batch.radius, 0.04, 300.0, phi.weight)
    path = [problem.profile(data, u)[0] for u, _ in artur_steps(problem, data, np.array([0.04]), 300.0, phi)]
    assert np.array(path) == pytest.approx(expected, abs=1e-3)
    found = solve(batch, "0.04", 300.0, penalty, "artur")
    assert found["iterations"] == len(expected)
    assert (found["omega"] == path[-1]).all()


def test_a_penalty_that_is_not_convex_always_takes_arturs_path(simulate):
    fast, artur = (solve(simulate(), penalty="geman_mcclure", solver=name) for name in ("fast", "artur"))
    assert (fast["omega"] == artur["omega"]).all()


def test_a_profile_that_the_penalty_lets_go_of_is_flagged(simulate):
    wild, tame = (solve(simulate(64), "reml", penalty=name) for name in ("perona_malik", "charbonnier"))
    ruined = np.abs(wild["omega"][:, 20:55] - 445).max(axis=1) > 300
    assert ruined.any()
    assert (wild["status"][ruined] & Flag.PROFILE_UNSTABLE).all()
    assert not (tame["status"] & Flag.PROFILE_UNSTABLE).any()


def test_the_papers_stopping_rule_ends_a_little_short_of_the_minimiser(simulate):
    fast, artur = (solve(simulate(32), solver=name) for name in ("fast", "artur"))
    assert 0.03 < np.median(np.abs(fast["omega"] - artur["omega"]).max(axis=1)) < 0.2
    assert 50 < np.median(artur["iterations"]) < 110


def test_a_result_does_not_depend_on_its_neighbours(simulate):
    batch = simulate(40)
    problem, data, phi = batch.inverter.problem, batch.scan.data, PENALTIES["charbonnier"]
    lam = np.geomspace(1e-3, 0.1, 40)
    first = data[np.arange(11)]
    assert (
        minimise_by_newton(problem, data, lam, 50.0, phi)[0][:11]
        == minimise_by_newton(problem, first, lam[:11], 50.0, phi)[0]
    ).all()


@pytest.mark.parametrize("solver", ["fast", "artur"])
def test_one_data_set_alone_gets_what_it_gets_in_a_batch(simulate, solver, monkeypatch):
    monkeypatch.setattr("mcflow.inversion.methods.artur.newton.SINGLE", DOUBLE)
    batch = simulate(1)
    start = batch.inverter.solve_tikhonov(batch.scan, LambdaStrategy.parse("reml"))
    in_lanes = batch.inverter.minimise(start, 100.0, "charbonnier", solver)
    with unbatched():
        plain = batch.inverter.minimise(start, 100.0, "charbonnier", solver)
    assert plain[0] == pytest.approx(in_lanes[0], abs=1e-7) and plain[1] == in_lanes[1]


@pytest.mark.parametrize(
    ("data", "delta", "penalty"),
    [({}, 50.0, "charbonnier"), ({"scale": 0.01}, 300.0, "charbonnier"), ({"order": 2}, 3e4, "green")],
    ids=str,
)
def test_single_precision_is_trusted_only_where_it_agrees_with_double(simulate, data, delta, penalty):
    batch = simulate(48, **data)
    problem, lam = batch.inverter.problem, np.geomspace(1e-5, 1, 48) * batch.inverter.problem.singular[0]
    first, found = problem.tikhonov(batch.scan.data, lam), []
    for precision in (SINGLE, DOUBLE):
        found.append(Minimum(first.copy(), np.ones(48, int), np.zeros(48, bool)))
        iterate_in_precision(problem, batch.scan.data, lam, delta, PENALTIES[penalty], precision, found[-1])
    (single, _, trusted), (double, *_) = found
    assert 0 < trusted.sum() < 48
    assert np.abs((single - double) @ problem.u_to_profile)[trusted].max() < 0.002
