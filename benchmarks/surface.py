"""`mcflow invert --workflow surface` on Suns with a known shear, and on real files.

python -m benchmarks.surface unseen [SUNS]     so many random Suns of each shape that was kept for the test
python -m benchmarks.surface seen [SUNS]       those of the shapes that the method was developed on
python -m benchmarks.surface edges [SUNS]      ARTUR against the linear inversion, with kinks and without
python -m benchmarks.surface changes [SERIES]  how often a series is said to change, when it does and does not
python -m benchmarks.surface real              the mean of the 41 sets, beside the published values
python -m benchmarks.surface time              one real file, beside `mcflow structure`
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import mcflow
from benchmarks.common import SHARED, hardware, show
from benchmarks.scaling import Usage, command
from benchmarks.suns import HMI, MODEL, published
from benchmarks.surface_suns import KINKED, RADIUS, SEEN, UNSEEN, Shape, random_sun
from mcflow.analysis.significance import CHANGE_SIGNIFICANCE
from mcflow.analysis.surface.changes import largest_change_test
from mcflow.common.arrays import Floats
from mcflow.inversion.methods.interface import Batch
from mcflow.inversion.surface.shear import DEEPEST, Shear, measure_shear
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.kernels import Rotation
from mcflow.report.conclusion import conclusion
from mcflow.store.names import CONSTANCY
from mcflow.study.observed import compute_here
from mcflow.study.surface.command import Surface
from mcflow.study.surface.problem import SurfaceProblem
from mcflow.study.tachocline.epochs import trend_indices
from mcflow.workflow.loading import load_workflow, with_defaults

DATA = SHARED / "data"
SERIES = sorted([*DATA.glob("splittings/hmi-72d/*"), *DATA.glob("hmi-72d-between/*")], key=lambda p: p.name)
#: The data whose modes and errors the Suns are observed with. Several files are averaged.
OBSERVATIONS = {"360 days": [HMI], "41 sets": SERIES}
MDI = DATA / "splittings/m181q.1216"
MODELS = [MODEL, None, DATA / "models/solar.mesa", DATA / "models/low-metallicity.profile.gz"]
#: The linear inversion is tried with its default weight, and with half and twice that.
LINEAR_WEIGHTS = ("0.00075", "0.0015", "0.003")
#: For each Sun. It is under the default, so these errors are a little noisier than a user's.
REALIZATIONS = 128


def study_of(files: list[Path], settings: dict[str, Any] | None = None) -> Surface:
    """The command, set up on the mean of some real ``files`` with Model S and any other ``settings``."""
    defaults = {"realizations": REALIZATIONS, "observations.average": len(files) > 1}
    workflow = load_workflow("surface", defaults | (settings or {}), MODEL)
    return Surface(with_defaults(workflow, Surface.defaults), files, True, False, None)


def observe(
    study: Surface, sun: Rotation, random: np.random.Generator | None, epoch: int = 0
) -> CoefficientSet:
    """The ``sun``'s exact data, with the modes and errors of a study's ``epoch``, and noise if ``random``."""
    like = study.plan.sets[epoch]
    exact = study.coefficients.kernels.predict(sun)[like.rows, : like.sigma.shape[1]]
    values = exact if random is None else exact + like.sigma * random.normal(size=exact.shape)
    return replace(like, values=values * (like.sigma > 0))


def analyse(study: Surface, sets: list[CoefficientSet]) -> xr.Dataset:
    """What the command gives for these ``sets`` of coefficients in place of its own, without workers."""
    study.plan = replace(study.plan, sets=sets)
    fits = compute_here(study.fits[0], study.plan)
    simulations = study.simulations(fits, Path())
    return study.results(fits, {folder: compute_here(*pair) for folder, pair in simulations.items()})


def true_shear(sun: Rotation, latitudes: list[float]) -> Shear:
    """The shear of the ``sun`` at ``latitudes`` in degrees, as a batch of one."""
    return measure_shear(sun(RADIUS, sine(latitudes)).T[None], RADIUS)


def suns_of(shapes: dict[str, Shape], count: int, seed: int) -> Iterator[tuple[str, Rotation]]:
    """Yield ``count`` random Suns of each of the ``shapes``, with the shape's name."""
    random = np.random.default_rng(seed)
    for name, shape in shapes.items():
        for _ in range(count):
            yield name, random_sun(shape, random)


def trials(study: Surface, shapes: dict[str, Shape], count: int, seed: int) -> xr.Dataset:
    """Measure ``count`` Suns of each of the ``shapes``. Returns the errors and the misses, along "sun"."""
    random = np.random.default_rng(seed + 1)
    rows = []
    for name, sun in suns_of(shapes, count, seed):
        results = analyse(study, [observe(study, sun, random)])
        truth = true_shear(sun, study.plan.setup.latitudes)
        true_depth = np.where(truth.depth[0] < DEEPEST, truth.depth[0], np.nan)
        misses = {"miss": results.shear - truth.in_shells[0], "depth_miss": results.shear_depth - true_depth}
        rows.append(results[["shear_error", "shear_depth_error"]].assign(misses).assign_coords(shape=name))
    return xr.concat(rows, "sun", coords=["shape"], compat="override")


def share_within(miss: xr.DataArray, error: xr.DataArray) -> str:
    """The shares of the ``miss`` that are within one ``error``, and within two."""
    sizes = (abs(miss) / error).values
    sizes = sizes[np.isfinite(sizes)]
    return f"{np.mean(sizes <= 1):.1%}, {np.mean(sizes <= 2):.1%} of {len(sizes)}"


def coverage(shapes: dict[str, Shape], count: int, seed: int) -> None:
    """Show how often the errors cover the truth of random Suns of these ``shapes``, and their sizes."""
    for label, files in OBSERVATIONS.items():
        table = trials(study_of(files), shapes, count, seed)
        low = table.sel(latitude=slice(0, 45))
        print(f"\n{label}: {table.sizes['sun']} Suns")
        show(
            "shells within one error, and two",
            share_within(table.miss, table.shear_error),
            "two: 90% or more",
        )
        for dim in ("shape", "shell", "latitude"):
            for key, part in table.groupby(dim):
                show(f"  {dim} {key}", share_within(part.miss, part.shear_error))

        errors = low.shear_error.values
        sizes = f"{np.median(errors):.3f}, {errors.max():.3f}; {np.mean(errors < 0.15):.1%} under 0.15"
        show("the error up to 45°: median, largest", sizes, "under 0.15")
        show("the miss up to 45°: rms", f"{np.sqrt((low.miss**2).mean()):.3f}")
        show("depths within one error, and two", share_within(table.depth_miss, table.shear_depth_error))
        show("the depth's error up to 45°: median", f"{low.shear_depth_error.median():.4f} R☉")


def seen(count: int = 6) -> None:
    """The coverage on the shapes that the method was developed on."""
    coverage(SEEN, count, seed=1)


def unseen(count: int = 8) -> None:
    """The coverage on the shapes that were kept for the test."""
    coverage(UNSEEN, count, seed=30)


def edges(count: int = 8) -> None:
    """The rms misses of ARTUR and of the linear inversion, on the same data of Suns of the unseen shapes."""
    for label, files in OBSERVATIONS.items():
        study = study_of(files)
        setup = study.plan.setup
        methods = {"ARTUR": setup.settings}
        for weight in LINEAR_WEIGHTS:
            methods[f"linear, λ̄ = {weight}"] = {
                **setup.settings,
                "penalty": "tikhonov",
                "lambda_strategy": weight,
            }

        random = np.random.default_rng(41)
        names, suns = zip(*suns_of(UNSEEN, count, seed=40), strict=True)
        problems = [SurfaceProblem(setup, observe(study, sun, random)) for sun in suns]
        truth = Shear(
            *map(np.concatenate, zip(*(true_shear(sun, setup.latitudes) for sun in suns), strict=True))
        )
        batch = Batch(
            np.vstack([each.observed.y * each.error_scale for each in problems]), np.zeros(len(suns))
        )
        has_kinks = np.isin(names, list(KINKED))

        print(f"\n{label}: rms miss up to 45°, of the shear and of the depth")
        for name, settings in methods.items():
            inverted, _ = problems[0].invert(batch, settings)
            shear_miss = (inverted.in_shells - truth.in_shells)[..., :-1]
            depth_miss = (inverted.depth - truth.depth)[..., :-1]
            for kind, which in (("with kinks", has_kinks), ("smooth", ~has_kinks)):
                figures = f"{rms(shear_miss[which]):.3f}, {rms(depth_miss[which]):.4f} R☉"
                show(f"  {name}: {which.sum()} Suns {kind}", figures)


def rms(values: Floats) -> float:
    """The root mean square of all the ``values``."""
    return float(np.sqrt(np.mean(np.square(values))))


def changes(count: int = 200) -> None:
    """How often ``count`` series of a kinked Sun are said to change with activity, for a few true changes.

    They have the modes, errors and activity of every fifth of the 41 sets. The first gives the simulations.
    """
    study = study_of(SERIES[::5], {"observations.average": False, "realizations": 400})
    random = np.random.default_rng(50)
    epochs = range(len(study.plan.sets))
    against = trend_indices(study.frame).sel(against=["activity"])
    activity = against.values[0] / np.ptp(against.values)

    def sun_at(factor: float) -> Rotation:
        """The one Sun of this test, with the shear of its layer times ``factor``."""
        return random_sun(lambda *point: factor * SEEN["two kinks"](*point), np.random.default_rng(51))

    study.plan = replace(study.plan, sets=[observe(study, sun_at(1), random, epoch) for epoch in epochs])
    unchanging = compute_here(*study.simulations(compute_here(study.fits[0], study.plan), Path())[CONSTANCY])
    simulated = unchanging.shear.drop_vars("data_set")
    problems = [SurfaceProblem(study.plan.setup, data) for data in study.plan.sets]
    used = xr.DataArray(np.ones(len(epochs), bool), dims="data_set")
    show("the Sun's top shell at the equator", f"{true_shear(sun_at(1), [0]).in_shells[0, -1, 0]:.2f}")

    for change in (0, 0.05, 0.1):
        shears = []
        for epoch, problem in enumerate(problems):
            exact = observe(study, sun_at(1 + change * activity[epoch]), None, epoch)
            y, _ = problem.design.reduce(exact.values)
            batch = Batch(y + random.normal(size=(count, len(y))), np.zeros(count))
            shears.append(problem.invert(batch, study.plan.setup.settings)[0].in_shells)

        observed = xr.DataArray(shears, dims=("data_set", "series", "shell", "latitude"))
        tests = largest_change_test(observed, used, against, simulated.to_dataset(name="shear"))
        share = float((tests.any_change_p < CHANGE_SIGNIFICANCE).mean())
        show(f"a change of {change:.0%} is claimed in", f"{share:.1%} of {count}", "about 5%" * (not change))


def real() -> None:
    """The mean of the 41 sets beside the published map, and the top shell from other models and files."""
    with warnings.catch_warnings(action="ignore"):
        options: dict[str, Any] = {"workflow": "surface", "workers": 1, "progress": False}
        mean = mcflow.invert(SERIES, MODEL, settings={"observations.average": True}, **options)
        print(conclusion(mean))
        latitudes = mean.latitude.values
        rates = published()((RADIUS[None], latitudes[:, None]))
        for shell, row in zip(
            mean.shell.values, measure_shear(rates[None], RADIUS).in_shells[0], strict=True
        ):
            show(f"the published map at {shell}", ", ".join(f"{value:.2f}" for value in row))
        show("J₂ in 10⁻⁷", f"{1e7 * mean.j2:.3f} ± {1e7 * mean.j2_error:.3f}", "published: 2.21")

        runs = {f"360 days, {getattr(model, 'name', 'built-in Sun')}": (HMI, model) for model in MODELS}
        for label, (file, model) in (runs | {"MDI, modelS.fgong": (MDI, MODEL)}).items():
            top = mcflow.invert(file, model, calibrate=False, **options).shear.isel(shell=-1)
            show(f"top shell: {label}", ", ".join(f"{value:.2f}" for value in top.values))


def time(rounds: int = 3) -> None:
    """One file on two workers, beside `mcflow structure`: the least time, and the greatest memory."""
    runs: dict[tuple[str, ...], list[Usage]] = {("structure",): [], ("invert", "--workflow=surface"): []}
    for arguments in [*runs] * rounds:
        with tempfile.TemporaryDirectory() as folder:
            options = f"--model={MODEL}", "--workers=2", f"--out={folder}/a.zarr"
            runs[arguments].append(command(*arguments, HMI, *options, every=0.2, MCFLOW_CACHE_DIR=folder))
    for arguments, usages in runs.items():
        seconds, cpu, memory = np.transpose([(usage.seconds, usage.cpu, usage.memory) for usage in usages])
        figure = f"{seconds.min():.1f} s, {cpu.min():.1f} s, {memory.max():,.0f} MB"
        target = "at most 3 times; under 1,500" * ("invert" in arguments)
        show(f"{' '.join(arguments)}: wall, CPU, memory", figure, target)


if __name__ == "__main__":
    which, *numbers = sys.argv[1:]
    print(hardware())
    globals()[which](*map(int, numbers))
