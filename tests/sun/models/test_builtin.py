from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

from mcflow.sun.mode_set import lowl_like
from mcflow.sun.models.builtin import CALIBRATED, builtin_sun
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import model_kernels

# Median σ on W in nHz of hmi.360d.6328.36, by degree, for ν < 2000, 2000–2500, 2500–3000 and 3000–3500 µHz.
MEDIAN_ERRORS = {
    (1, 5): [7.6, 12.7, 13.0, 17.8],
    (6, 15): [2.3, 3.5, 3.6, 4.5],
    (16, 30): [0.93, 1.4, 1.4, 1.9],
    (31, 60): [0.39, 0.64, 0.66, 0.85],
    (61, 99): [0.20, 0.35, 0.35, 0.43],
}


def observed(path):
    l, n, frequency = np.loadtxt(path, usecols=(0, 1, 2), unpack=True)
    cut = (l >= 1) & (l <= 99) & (frequency < 3500)
    return l[cut], n[cut], frequency[cut]


@pytest.mark.parametrize("name", ["hmi.360d.6328.36", "m181q.1216"])
def test_frequencies_are_within_one_percent_of_the_observed(shared, name):
    l, n, frequency = observed(shared / "data/splittings" / name)
    error = np.abs(model_kernels(load_model(None), l, n).frequency / frequency - 1).max()
    print(f"\n{name}: {l.size} modes within {error:.3%}")
    assert error < 0.01


def test_the_sun_is_in_hydrostatic_equilibrium():
    sun = load_model(None)
    mass = cumulative_simpson(4 * np.pi * sun.x**2 * sun.density, x=sun.x, initial=0)
    np.testing.assert_allclose(mass, sun.mass, atol=1e-5)
    weight = (sun.mass * sun.density)[1:] / sun.x[1:] ** 2
    above = cumulative_simpson(weight[::-1], x=-sun.x[:0:-1], initial=0)[::-1]
    np.testing.assert_allclose(above + sun.pressure[-1], sun.pressure[1:], rtol=1e-4)


def test_the_convection_zone_begins_near_0_713():
    sun = load_model(None)
    stability = np.diff(np.log(sun.density)) / np.diff(np.log(sun.pressure)) - 1 / sun.gamma1[1:]
    assert sun.x[np.argmax(stability < 1e-3)] == pytest.approx(0.713, abs=0.002)


def test_the_sound_speed_resembles_model_s(shared):
    sun, model_s = load_model(None), load_model(shared / "data/models/modelS.fgong")
    x = np.linspace(0.05, 0.98, 200)
    ratio = np.interp(x, sun.x, sun.sound_speed) / np.interp(x, model_s.x, model_s.sound_speed)
    print(f"\nsound speed within {np.abs(ratio - 1).max():.2%} of Model S")
    np.testing.assert_allclose(ratio, 1, atol=0.02)


def test_a_few_numbers_define_the_sun_and_its_digest():
    sun = load_model(None)
    assert (sun.name, sun.builtin) == ("built-in Sun", True)
    assert np.hstack(astuple(CALIBRATED)).size <= 24
    assert sun.digest == builtin_sun().digest != builtin_sun(replace(CALIBRATED, cooling=0.1)).digest


def test_the_mode_set_covers_what_hmi_does(shared):
    modes = lowl_like()
    l, n, frequency = observed(shared / "data/splittings/hmi.360d.6328.36")
    ours = dict(zip(zip(modes.l, modes.n, strict=True), modes.frequency, strict=True))
    ratios = [
        ours[mode] / nu for *key, nu in zip(l, n, frequency, strict=True) if (mode := tuple(key)) in ours
    ]
    print(f"\n{modes.l.size} modes, {len(ratios)} of HMI's {l.size} among them")
    assert len(ours) == modes.l.size == 1106
    assert (modes.l.min(), modes.l.max()) == (1, 99)
    assert modes.frequency.max() < 3500
    assert len(ratios) > 0.97 * l.size
    np.testing.assert_allclose(ratios, 1, atol=0.03)


@pytest.mark.parametrize(("degrees", "expected"), MEDIAN_ERRORS.items())
def test_the_errors_follow_hmi(degrees, expected):
    modes = lowl_like()
    rows = (modes.l >= degrees[0]) & (modes.l <= degrees[1])
    band = np.digitize(modes.frequency, [2000, 2500, 3000])
    medians = [np.median(modes.sigma[rows & (band == index)]) for index in range(4)]
    print(f"\nl = {degrees}: median σ within {np.abs(np.divide(medians, expected) - 1).max():.0%}")
    np.testing.assert_allclose(medians, expected, rtol=0.1)
