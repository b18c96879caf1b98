"""The combination against exact splittings of a known Ω(r, θ); run with -s for the table in the docs."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import erf, lpmv

from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.eigenproblem import discretise, locate_mode, solve_mode
from mcflow.sun.oscillations.mesh import sample_model
from mcflow.sun.splittings import combine, read_splittings

ORDERS = {3: (9, 15, 21), 5: (8, 14, 20), 10: (7, 13, 19), 20: (6, 10, 16), 40: (3, 8, 13), 80: (2, 5, 10)}
LATITUDES = (0, 30, 45, 60)


def rotation(x, mu):
    """Ω in nHz on (x, cos θ): a rigid interior under a convection zone that turns as the Sun's does."""
    envelope = 460 - 60 * np.square(mu) - 75 * np.power(mu, 4)
    return 430 + np.multiply.outer((1 + erf((x - 0.7) / 0.025)) / 2, envelope - 430)


@dataclass
class Mode:
    """r ξr and r ξh, scaled so that their squares integrate over `x` to the inertia, 1."""

    l: int
    n: int
    frequency: float
    x: np.ndarray
    radial: np.ndarray
    horizontal: np.ndarray

    @property
    def kernel(self):
        r, h = self.radial, self.horizontal
        return r**2 + (self.l * (self.l + 1) - 1) * h**2 - 2 * r * h

    def average(self, latitude):
        """What the inversion takes W to be: the radial kernel on Ω at one latitude."""
        return np.trapezoid(self.kernel * rotation(self.x, np.sin(np.radians(latitude))), self.x)

    def shifts(self, separable):
        """ν(m) − ν(0) in nHz for m = 1…l; if `separable`, all terms get the angular factor of ξr²."""
        l, m = self.l, np.arange(1, self.l + 1)[:, None]
        mu, weight = np.polynomial.legendre.leggauss(l + 8)
        p = lpmv(m, l, mu)
        slope = l * mu * p - (l + m) * np.where(m < l, lpmv(m, l - 1, mu), 0)  # sin θ dP/dθ
        largest = np.abs(p).max(axis=1, keepdims=True)
        p, slope = p / largest, slope / largest
        of_horizontal = (slope**2 + (m * p) ** 2 - 2 * mu * p * slope) / (1 - mu**2)
        if separable:
            of_horizontal = (l * (l + 1) - 1) * p**2
        r, h, omega = self.radial[:, None], self.horizontal[:, None], rotation(self.x, mu)
        integrand = p**2 * np.trapezoid((r**2 - 2 * r * h) * omega, self.x, axis=0)
        integrand += of_horizontal * np.trapezoid(h**2 * omega, self.x, axis=0)
        return m[:, 0] * (integrand @ weight) / (p**2 @ weight)


@pytest.fixture(scope="module")
def modes(shared):
    model = load_model(shared / "data/models/modelS.fgong")
    mesh = sample_model(model)
    equations = discretise(mesh)
    x, density, adiabat = mesh.x[2::2], mesh.density[2::2], mesh.adiabat[2::2]

    def mode(l, n):
        omega2, z = solve_mode(equations, l, n, locate_mode(equations, l, n))
        radial = np.sqrt(density) * np.interp(x, mesh.x[1::2], z[1::2, 0]) / (adiabat * x)
        horizontal = np.sqrt(density) * (z[2::2, 0] * adiabat / density + z[2::2, 1]) / omega2
        size = np.sqrt(np.trapezoid(radial**2 + l * (l + 1) * horizontal**2, x))
        return Mode(l, n, model.frequency_unit * np.sqrt(omega2), x, radial / size, horizontal / size)

    return [mode(l, n) for l, orders in ORDERS.items() for n in orders]


def observe(modes, path, separable=False):
    rows = ["l n m nu dnu"]
    for mode in modes:
        shifts = mode.shifts(separable)
        for m, shift in zip(range(-mode.l, mode.l + 1), [*-shifts[::-1], 0, *shifts], strict=True):
            rows.append(f"{mode.l} {mode.n} {m} {mode.frequency + shift / 1e3:.11f} 0.02")
    path.write_text("\n".join(rows) + "\n")
    return read_splittings(path)


def misfit(modes, splittings, latitude, finite_degree):
    """The largest |W − truth| at each degree, in nHz."""
    observed = combine(splittings, coefficients=3, finite_degree=finite_degree, latitude=latitude)
    truth = [mode.average(latitude) for mode in modes]
    return np.abs(observed.value - truth).reshape(len(ORDERS), -1).max(axis=1)


def test_the_eigenfunctions_give_the_beta_of_adipls(modes, shared):
    reference = np.loadtxt(shared / "reference/modelS_modes.csv", delimiter=",", skiprows=1)
    beta = {(l, n): value for l, n, _, value in reference}
    for mode in modes:
        assert np.trapezoid(mode.kernel, mode.x) == pytest.approx(beta[mode.l, mode.n], abs=3e-4)


def test_the_factor_is_exact_but_for_the_horizontal_term(modes, tmp_path):
    splittings = observe(modes, tmp_path / "separable.txt", separable=True)
    for latitude in LATITUDES:
        assert misfit(modes, splittings, latitude, finite_degree=True).max() < 1e-5


def test_the_error_that_remains_is_small_beside_the_one_removed(modes, tmp_path):
    splittings = observe(modes, tmp_path / "exact.txt")
    for latitude in LATITUDES:
        with_f, without = (misfit(modes, splittings, latitude, f) for f in (True, False))
        print(f"\n{latitude:2}°, l = {list(ORDERS)}: f = 1 {without.round(2)}, with f {with_f.round(3)}")
        assert with_f.max() < 0.2
        assert (with_f < without / 20).all()
