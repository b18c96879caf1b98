"""Radial modes, and the kernels of the structure against models that are changed and solved again."""

import numpy as np
import pytest

from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.hydrostatic import Stratification, perturbed_model
from mcflow.sun.oscillations.kernels import MissingModes, model_kernels, structure_kernels
from mcflow.sun.oscillations.solver import Oscillations

L, N = (
    np.array([0, 0, 0, 1, 2, 5, 20, 40, 100, 200]),
    np.array([6, 15, 27, 10, 20, 12, 10, 6, 4, 2]),
)  #: For modes that hardly feel a change: the share of it that the mesh leaves of terms that cancel.
FLOOR = 5e-5


def bump(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2))


@pytest.fixture(scope="module")
def model_s(shared):
    return load_model(shared / "data/models/modelS.fgong")


def test_low_degrees_match_adipls(model_s, shared):
    l, n, nu, inertia = np.loadtxt(shared / "data/structure/modelS-freqs.dat", skiprows=1).T
    wanted = (nu > 900) & (nu < 4000)
    kernels = structure_kernels(model_s, l[wanted], n[wanted])
    miss, ratio = np.abs(kernels.frequency - nu[wanted]), kernels.inertia / inertia[wanted]
    print(f"\nradial modes within {miss[kernels.l == 0].max():.3f} µHz, and l ≤ 3 within {miss.max():.3f}")
    print(f"inertias within {np.abs(ratio - 1).max():.2%}")
    assert np.count_nonzero(kernels.l == 0) == 23
    assert miss.max() < 0.2
    assert ratio == pytest.approx(1, abs=0.005)


def solved_and_predicted(model, sound_speed, density):
    k = structure_kernels(model, L, N)
    exact = np.log(
        Oscillations(perturbed_model(model, k.x, sound_speed, density)).frequencies(L, N) / k.frequency
    )
    return exact, np.trapezoid(k.sound_speed * sound_speed + k.density * density, k.x)


@pytest.mark.parametrize(("centre", "width"), [(0.2, 0.2), (0.68, 0.1), (0.9, 0.1)])
def test_the_kernels_predict_a_model_that_is_solved_again(model_s, centre, width):
    x = structure_kernels(model_s, L, N).x
    change = 1e-4 * bump(x, centre, width)
    buoyancy = change.cumsum()[:, None] / change.sum() * 1e-4
    both = np.squeeze(Stratification(model_s, x).response(buoyancy, 0 * buoyancy))
    for changes in ((change, 0 * x), both):
        exact, predicted = solved_and_predicted(model_s, *changes)
        print(f"\nradial modes within {np.abs(predicted / exact - 1)[L == 0].max():.2%}")
        assert predicted[L == 0] == pytest.approx(exact[L == 0], rel=0.01)
        assert predicted == pytest.approx(exact, rel=0.01, abs=FLOOR * np.abs(changes).max())


@pytest.mark.parametrize(("centre", "width"), [(0.2, 0.2), (0.68, 0.1)])
def test_the_density_alone(model_s, centre, width):
    """The terms of its kernel nearly cancel at high frequencies."""
    x = structure_kernels(model_s, L, N).x
    mass, one, other = Stratification(model_s, x).density * x**2, bump(x, centre, width), bump(x, 0.3, 0.2)
    change = 1e-4 * (one - other * np.trapezoid(mass * one, x) / np.trapezoid(mass * other, x))
    exact, predicted = solved_and_predicted(model_s, 0 * x, change)
    assert predicted == pytest.approx(exact, rel=0.01, abs=FLOOR * np.abs(change).max())
    assert predicted[0] == pytest.approx(exact[0], rel=0.002)


def test_the_response_to_the_discriminant_keeps_the_equilibrium():
    sun = load_model(None)
    x = structure_kernels(sun, [1], [10]).x
    star, buoyancy, gamma1 = Stratification(sun, x), 1e-3 * bump(x, 0.65, 0.05), 1e-3 * bump(x, 0.9, 0.03)
    response = star.response(buoyancy[:, None], gamma1[:, None])
    after = Stratification(perturbed_model(sun, x, *(each[:, 0] for each in response)), x)
    inside = x < 0.99
    assert np.ptp((after.buoyancy - star.buoyancy - buoyancy)[inside]) < 2e-5
    assert np.log(after.gamma1 / star.gamma1)[inside] == pytest.approx(gamma1[inside], abs=2e-5)


def test_they_are_cached_beside_those_of_the_rotation(monkeypatch):
    sun = load_model(None)
    first, rotation = structure_kernels(sun, [0, 20], [15, 10]), model_kernels(sun, [20], [10])
    with pytest.raises(MissingModes, match="radial modes begin at n = 1"):
        structure_kernels(sun, [0], [0])
    monkeypatch.delattr(Oscillations, "_solve")
    again = structure_kernels(sun, [20, 0], [10, 15])
    assert np.array_equal(again.density[::-1], first.density)
    assert again.frequency[0] == rotation.frequency[0] == model_kernels(sun, [20], [10]).frequency[0]


def test_the_formats_that_have_a_composition(model_s, shared):
    """MESA wrote the same star as FGONG, with X and Z, and as a profile."""
    names = "models/mesa.fgong", "more/mesa.profile.gz", "models/modelS.amdl"
    fgong, profile, amdl = (load_model(shared / "data" / name) for name in names)
    ours, theirs = (np.interp([0.1, 0.5, 0.8], each.x, each.molecular_weight) for each in (profile, fgong))
    assert ours == pytest.approx(theirs, rel=0.005)
    assert np.interp(0.8, model_s.x, model_s.molecular_weight) == pytest.approx(0.6, abs=0.002)
    assert amdl.molecular_weight is None
