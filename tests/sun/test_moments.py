"""J₂ and the angular momentum of a given rotation, against closed forms and Model S's values."""

import numpy as np
import pytest

from benchmarks.moments import true_moments
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import CODATA_G, SOLAR_GM, SOLAR_RADIUS, SolarModel, frequency_unit

X = np.linspace(0, 1, 2001)

RATE = 435.0
#: The centrifugal force over gravity at the equator, and M R² Ω, for that rate.
Q = (2e-9 * np.pi * RATE) ** 2 * SOLAR_RADIUS**3 / SOLAR_GM
SPIN = SOLAR_GM / CODATA_G * SOLAR_RADIUS**2 * 2e-9 * np.pi * RATE


def moments_of(model, rotation=lambda r, mu: RATE):
    return true_moments(model, rotation)


def star(mass, density):
    return SolarModel("star", "", False, frequency_unit(SOLAR_GM, SOLAR_RADIUS), X, mass, X, density, X)


UNIFORM = star(X**3, np.full(len(X), 3 / (4 * np.pi)))


def test_a_uniform_star_is_maclaurins_spheroid():
    assert moments_of(UNIFORM) / [Q, SPIN] == pytest.approx([1 / 2, 2 / 5], rel=1e-5)


def test_a_polytrope_of_index_one():
    polytrope = star(np.sin(np.pi * X) / np.pi - X * np.cos(np.pi * X), np.pi / 4 * np.sinc(X))
    expected = [5 / np.pi**2 - 1 / 3, 2 / 3 - 4 / np.pi**2]
    assert moments_of(polytrope) / [Q, SPIN] == pytest.approx(expected, rel=1e-5)


def test_a_uniform_star_that_turns_on_cylinders():
    """With s the distance from the axis, Ω = s has the potential s⁴/4, whose P₂ term is −(4/21) r⁴.

    The surface of a uniform star follows its potential, so J₂ is (4/21) / (1/3) of the rigid star's. The mean
    of s³ over the sphere is 3π/32.
    """
    moments = moments_of(UNIFORM, lambda r, mu: RATE * r[:, None] * np.sqrt(1 - mu**2))
    assert moments / [Q, SPIN] == pytest.approx([2 / 7, 3 * np.pi / 32], rel=1e-4)


def test_model_s_turning_rigidly_in_any_format(shared):
    files = ["models/modelS.fgong", "models/modelS.amdl", "more/modelS-table.txt"]
    first, *others = (moments_of(load_model(shared / "data" / file)) / [1e-7, 1e48] for file in files)
    assert first == pytest.approx([2.222, 1.939], abs=0.001)
    for other in others:
        assert other == pytest.approx(first, rel=1e-4)
