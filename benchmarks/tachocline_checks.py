"""The coverage and the cautions of `mcflow tachocline`, on noisy data with the modes of HMI's 360 days.

python -m benchmarks.tachocline_checks coverage|cautions ERRORS [COUNT] [SUN...]

ERRORS multiplies those of the 360 days, and `suns.sun_of` names the Suns. `model` is one more: the middle
Sun's fitted layer, with a background, a bulge and a systematic error that are drawn from the prior. This runs
the command's own parts in one process, with no files. `sun_coverage` goes from files to the answer instead.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from benchmarks.suns import HMI, MODEL, NAMES, KnownSun, named_sun, sun_of
from mcflow.analysis.belt import LEVELS
from mcflow.analysis.calibration import WIDTH_ENDS, width_intervals
from mcflow.analysis.stored_calibration import with_likelihood
from mcflow.analysis.width_bounds import SAMPLE_DIMS
from mcflow.common.arrays import Floats
from mcflow.engine.block import compute_arrays
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal, fitter_input
from mcflow.inversion.tachocline.problem import LayerProblem, marginalise
from mcflow.inversion.tachocline.reduced import ReducedLayerData
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import BULGE_PRIOR, Shape, centre_terms
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.joint import JointData, JointEpoch, NormalEquations
from mcflow.study.observed import compute_here
from mcflow.study.tachocline.command import Tachocline
from mcflow.study.tachocline.doubts import open_verdicts
from mcflow.study.tachocline.simulations import WidthPlan
from mcflow.study.tachocline.variables import TRIAL_WIDTHS
from mcflow.workflow.loading import load_workflow, with_defaults

#: So many data sets share the simulations of the first of them, which hardly depend on the data.
SHARING = 25
ENDS = sine([0, 60])


def command(errors: float, **settings: object) -> Tachocline:
    """The command for the 360 days. Model S is left as it is, since the Suns are simulated on it."""
    return command_for([HMI], MODEL, settings | {"noise.scale": errors, "model.seismic": False})


def command_for(files: list[Path], model: Path | None, settings: dict[str, object]) -> Tachocline:
    """The command with its inputs read, for the latitudes 0° and 60°."""
    workflow = load_workflow(None, settings | {"observations.latitude": [0, 60]}, model)
    workflow = with_defaults(workflow, Tachocline.defaults)
    return Tachocline(workflow, files, True, False, lambda work, files: work)


def equations(study: Tachocline, data: CoefficientSet) -> NormalEquations:
    return JointEpoch(data, study.plan.member(data), error_scale=1.0, is_alone=True).equations()


@cache
def stated_problem(study: Tachocline) -> LayerProblem:
    """Every simulated data set has the stated modes and errors, and so the matrices of this problem."""
    as_set = study.plan.variants[0]
    joint = JointData(study.plan.series, equations(study, study.plan.sets[0]))
    return marginalise(joint, as_set.background, as_set.systematic)


def reduced(
    study: Tachocline, data: CoefficientSet
) -> tuple[list[Floats], Marginal, TachoclineFitter, Floats]:
    _, marginal, fitter, _ = stated_problem(study)
    moments = list(equations(study, data).moments.values())
    return moments, marginal, fitter, fitter_input(marginal.z(moments))


def drawn_from_the_prior(study: Tachocline, random: np.random.Generator) -> KnownSun:
    moments, marginal, fitter, data = reduced(
        study, replace(study.plan.sets[0], values=named_sun("middle").coefficients)
    )
    layer = fitter(data, Shape()).layers
    layer.theta[0, 2] = BULGE_PRIOR * random.normal()
    step = FittedRotation.from_layer(layer, marginal, marginal.y(moments)).step
    roots = map(marginal.prior_root, range(marginal.count))
    values = study.plan.series.response.predict(
        step + [root @ random.normal(size=len(root)) for root in roots]
    )
    return KnownSun(values, layer.width[0], tuple(layer.centre(ENDS)[0]))


def data_sets(study: Tachocline, name: str, count: int) -> Iterator[tuple[KnownSun, CoefficientSet]]:
    stated = study.plan.sets[0]
    random = np.random.default_rng([*name.encode(), round(100 * study.workflow.noise.scale)])
    for _ in range(count):
        sun = drawn_from_the_prior(study, random) if name == "model" else sun_of(name, random)
        yield (
            sun,
            replace(stated, values=sun.coefficients + stated.sigma * random.normal(size=stated.sigma.shape)),
        )


def covered(
    study: Tachocline, simulated_sets: Iterator[tuple[KnownSun, CoefficientSet]], model_doubt: float = 0
) -> np.ndarray:
    """In percent at both levels: the interval, the limit and the two centres. Last, the median length."""
    layout, held, lengths = study.layouts[0], [], []  # the first is that of the simulations at several widths
    layout, widths = replace(layout, stored_chunks=layout.sizes), np.array(layout.labels["width"])
    for index, (sun, values) in enumerate(simulated_sets):
        _, marginal, fitter, data = reduced(study, values)
        if index % SHARING == 0:
            plan = WidthPlan(
                index, [ReducedLayerData(data[0, :-1], marginal.kernel, Shape(), np.eye(data.size - 1))]
            )
            cube = {
                key: each[0] for key, each in compute_arrays(plan, layout, next(layout.blocks()), {}).items()
            }
            names = ("delta_chi2", "width_fit", "status")
            simulated = xr.Dataset({name: (SAMPLE_DIMS, cube[name]) for name in names}, {"width": widths})
            misses = np.quantile(abs(cube["centre_miss"] @ centre_terms(ENDS)), LEVELS, axis=1)
            errors = np.hypot(np.maximum(misses[0], misses[1] / 1.96), model_doubt)
        with unbatched():
            best = fitter(data, Shape())
            chi2 = np.concatenate([fitter(data, Shape(), width).chi2 for width in TRIAL_WIDTHS])
        delta_chi2 = ("trial_width", chi2 - min(chi2.min(), best.chi2[0]))
        own = xr.Dataset(
            {"width_fit": best.layers.width[0], "width_delta_chi2": delta_chi2, "status": 0},
            {"trial_width": TRIAL_WIDTHS},
        )
        intervals, _ = width_intervals(with_likelihood(simulated, own), own)
        lower, upper, limit = (intervals[name].values for name in WIDTH_ENDS)
        nearest = abs(widths - best.layers.width[0]).argmin()
        off = abs(best.layers.centre(ENDS)[0] - sun.centres) / errors[nearest]
        held.append(
            [(lower <= sun.width) & (sun.width <= upper), sun.width <= limit, *(off[:, None] < [1, 1.96])]
        )
        lengths.append(upper[0] - lower[0])
    return np.r_[100 * np.mean(held, axis=0).ravel(), np.median(lengths)]


def coverage(errors: float, count: int, names: tuple[str, ...]) -> None:
    study, lengths = command(errors), []
    print("| Sun | width | one-sided limit | r_c at 0° | r_c at 60° | median length |\n" + "|---" * 6 + "|")
    for name in names or (*NAMES, "random", "step"):
        *shares, length = covered(study, data_sets(study, name, count))
        pairs = [f"{low:.0f}, {high:.0f}" for low, high in np.reshape(shares, (-1, 2))]
        print(f"| `{name}` | {' | '.join(pairs)} | {length:.4f} |", flush=True)
        lengths += [length] * (name in NAMES)
    print(f"mean length over the named Suns: {np.mean(lengths or np.nan):.4f}")


def cautions(errors: float, count: int, names: tuple[str, ...]) -> None:
    """Each data set has simulations of its own. Those for the width, which no caution reads, are few."""
    study = command(errors, **{"realizations": 256, "calibration.widths": [0, 0.1]})
    print(
        "| Sun | any caution | of a move | of a misfit | mean miss of w | of r_c at 0° |\n" + "|---" * 6 + "|"
    )
    for name in names or ("model", "thin", "random", "doubling", "thin+box*5"):
        rows = []
        for seed, (sun, values) in enumerate(data_sets(study, name, count)):
            study.workflow = study.workflow.model_copy(update={"seed": seed})
            fits = compute_here(study.fits[0], replace(study.plan, sets=[values]))
            cubes = {key: compute_here(*job) for key, job in study.simulations(fits, Path()).items()}
            found = study.results(fits, cubes)
            likely = [sentence for sentence, is_likely in open_verdicts(found).items() if is_likely]
            said = found.attrs["cautions"] + "".join(likely)  # all that is warned of
            kinds = bool(said), "moves" in said, "another shape" in said or "worse" in said
            rows.append(
                [
                    *(100 * each for each in kinds),
                    found.width_fit - sun.width,
                    found.r_c_fit[0] - sun.centres[0],
                ]
            )
        *shares, width, centre = np.mean(rows, axis=0)
        print(
            f"| `{name}` | {' | '.join(f'{each:.1f}%' for each in shares)} | {width:+.4f} | {centre:+.4f} |",
            flush=True,
        )


if __name__ == "__main__":
    check, errors, count, *names = sys.argv[1:] + ["400"] * (len(sys.argv) == 3)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        {"coverage": coverage, "cautions": cautions}[check](float(errors), int(count), tuple(names))
