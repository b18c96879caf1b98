"""Suns with known answers, as files with the modes and errors of HMI's 360 days."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import erf, expit

from benchmarks.common import SHARED
from mcflow.common.arrays import Floats
from mcflow.inversion.methods.interface import Batch
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.study.inputs.coefficients import load_coefficients
from mcflow.study.inputs.loading import load_inputs
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import model_kernels
from mcflow.sun.splittings import Splittings, read_splittings
from mcflow.workflow.loading import load_workflow

HMI, MODEL = SHARED / "data/splittings/hmi.360d.6328.36", SHARED / "data/models/modelS.fgong"
NAMES = ("thin", "middle", "thick", "logistic", "bulge", "curved", "flat", "deep")
#: The widths of two more, by the sine of the latitude.
MORE = {"step": lambda mu: 1e-6 + 0 * mu, "doubling": lambda mu: 0.04 * (1 + mu**2)}
#: Systematic errors of shapes that the fit does not assume, by frequency and degree. The real one is 0.3 nHz.
BUMPS = {
    "narrow": lambda nu, l: np.exp(-(((nu - 3400) / 100) ** 2)),
    "box": lambda nu, l: 1.0 * (abs(nu - 3300) < 200),
    "ramp": lambda nu, l: np.clip((nu - 2800) / 600, 0, None) * (l < 60),
}


@dataclass(frozen=True)
class KnownSun:
    """Its odd coefficients (modes, 18), its width, and its centre at 0° and at 60°.

    Without its own ``frequency`` for each mode, in µHz, it has Model S's. NaN marks a mode that it lacks.
    """

    coefficients: Floats
    width: float
    centres: tuple[float, float]
    frequency: Floats | None = None


@cache
def reference() -> dict[str, np.ndarray]:
    return dict(np.load(SHARED / "reference/suns.npz"))


def named_sun(name: str) -> KnownSun:
    """One of the eight in the outside data, or of two more. The bulge is 0.01 sin²(2 × latitude)."""
    if name in MORE:
        return _with_width(MORE[name])
    index = NAMES.index(name)
    return KnownSun(
        reference()["a"][index], reference()["width"][index], (0.69, 0.7125 + 0.0075 * (name == "bulge"))
    )


@cache
def _with_width(width: Callable[[Floats], Floats]) -> KnownSun:
    """Made as `middle` is. Its width is that at the equator."""
    coefficients = hmi_kernels().predict(plain_rotation(width))
    return KnownSun(coefficients, round(float(width(np.zeros(()))), 4), (0.69, 0.7125))


def plain_rotation(width: Callable[[Floats], Floats]) -> Callable[[Floats, Floats], Floats]:
    """The rotation of `middle`, with this width at each sine of the latitude."""

    def rotation(r: Floats, mu: Floats) -> Floats:
        r, latitude = r[:, None], np.minimum(np.degrees(np.arcsin(mu)), 75)
        slope = (published()((0.88, latitude)) - published()((0.79, latitude))) / 0.09
        outer = published()((np.maximum(r, 0.79), latitude)) + slope * np.minimum(r - 0.79, 0)
        return 432 + (outer - 432) * (1 + erf(2 * (r - 0.69 - 0.03 * mu**2) / width(mu))) / 2

    return rotation


def sun_of(name: str, random: np.random.Generator) -> KnownSun:
    """A named or `random` Sun. After a + comes a bump, and after a * its size in real ones: thin+box*5."""
    name, _, error = name.partition("+")
    sun, (bump, _, size) = random_sun(random) if name == "random" else named_sun(name), error.partition("*")
    if not bump:
        return sun
    hmi = hmi_splittings()
    shape = 0.3 * float(size or 1) * BUMPS[bump](hmi.frequency, hmi.l)[hmi.l > 0]
    signs = np.r_[1, -1, 1, np.zeros(sun.coefficients.shape[1] - 3)]  # as in HMI's a1, a3 and a5
    return replace(sun, coefficients=sun.coefficients + shape[:, None] * signs)


@cache
def hmi_splittings() -> Splittings:
    return read_splittings(HMI)


@cache
def hmi_kernels() -> Kernels2D:
    workflow = load_workflow(None, {"observations.file": HMI}, MODEL)
    return load_coefficients(workflow, load_inputs(workflow)).kernels


def hmi_design(count: int) -> tuple[Floats, Design2D]:
    """The default grid, and on it the design of the first ``count`` odd coefficients."""
    workflow = load_workflow(None, {"observations.file": HMI}, MODEL)
    radius, hmi = load_inputs(workflow).forward.radius, hmi_splittings()
    sigma = hmi.errors[hmi.l > 0, ::2][:, :count]
    return radius, Design2D(hmi_kernels().on_grid(radius), np.arange(len(sigma)), sigma)


def hmi_noise(design: Design2D, sun: KnownSun, count: int) -> Batch:
    y, outside = design.reduce(sun.coefficients[:, : design.count])
    noise, more = design.noise.draw(1, range(count))
    return Batch(y + noise, np.square(outside + more).sum(axis=1))


@cache
def published() -> RegularGridInterpolator:
    """The mean inversion of Larson & Schou (2018), by radius and latitude."""
    radius = np.loadtxt(SHARED / "data/rotation/rmesh.orig")[::4]
    omega = np.loadtxt(SHARED / "data/rotation/rot2d.hmiv72d.ave")[:, ::-1]
    return RegularGridInterpolator(
        (radius, np.linspace(0, 90, 49)), omega, bounds_error=False, fill_value=None
    )


def random_sun(random: np.random.Generator, kernels: Kernels2D | None = None) -> KnownSun:
    """Of the same kind as the eight, with all their oddities at once, each of a random size and sign.

    Its structure is that of the ``kernels``, by default Model S's.
    """
    width, equator, rise, joint, at, reach = random.uniform(
        [0.01, 0.68, 0, 0.77, 0.74, 0.01], [0.09, 0.705, 0.04, 0.81, 0.8, 0.04]
    )
    bulge, bump, tilt, gradient, twist = random.uniform(-1, 1, 5) * [0.01, 1, 3, 10, 2]
    slope_share, logistic = random.uniform(0, 1.2), random.random() < 0.5

    def centre(mu: Floats) -> Floats:
        return equator + rise * mu**2 + bulge * 4 * mu**2 * (1 - mu**2)

    def rotation(r: Floats, mu: Floats) -> Floats:
        r, latitude = r[:, None], np.minimum(np.degrees(np.arcsin(mu)), 75)
        slope = (
            slope_share * (published()((0.88, latitude)) - published()((joint, latitude))) / (0.88 - joint)
        )
        outer = published()((np.maximum(r, joint), latitude)) + slope * np.minimum(r - joint, 0)
        outer += bump * (1 + tilt * mu**2) * np.exp(-(((r - at) / reach) ** 2))
        inner = 432 + gradient * (1 + twist * mu**2) * (r - 0.7)
        distance = (r - centre(mu)) / width
        return inner + (outer - inner) * (expit(4.92 * distance) if logistic else (1 + erf(2 * distance)) / 2)

    return KnownSun((kernels or hmi_kernels()).predict(rotation), width, tuple(centre(np.sqrt([0, 0.75]))))


def write_files(
    folder: Path, suns: list[KnownSun], errors: float, random: np.random.Generator, noise: float = 1.0
) -> Iterator[Path]:
    """A table for each Sun, with ``errors`` times those of the 360 days, and ``noise`` times their noise."""
    hmi = hmi_splittings()
    used = hmi.l > 0
    sigma = (errors * hmi.errors[used, ::2]).round(5)
    names = [f"a{2 * s + 1}" for s in range(sigma.shape[1])]
    header = " ".join(["l n nu", *names, *(f"e_{name}" for name in names)])
    of_model_s = model_kernels(load_model(MODEL), hmi.l[used], hmi.n[used]).frequency
    for index, sun in enumerate(suns):
        values = sun.coefficients + noise * sigma * random.normal(size=sigma.shape)
        frequency = of_model_s if sun.frequency is None else sun.frequency
        table = np.column_stack([hmi.l[used], hmi.n[used], frequency, values, sigma])
        path = folder / f"set{index:03d}.txt"
        form = "%d %d" + " %.5f" * (table.shape[1] - 2)
        np.savetxt(path, table[np.isfinite(frequency)], form, header=header, comments="")
        yield path
