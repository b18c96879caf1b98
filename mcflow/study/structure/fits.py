"""The fit of each observed data set: cleaned, corrected for a far model, and repeated under other choices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats, Results
from mcflow.common.errors import McflowError
from mcflow.common.flags import FAILED, Flag
from mcflow.inversion.reproducible import alone
from mcflow.inversion.structure.peak import RADII, Peak, fit_peak
from mcflow.inversion.structure.reduction import UNIT
from mcflow.store.layout import Cell, Layout
from mcflow.study.structure import variables as v
from mcflow.study.structure.inputs import CUT_STEP, MIN_MODES, DataSet, Inputs
from mcflow.study.structure.problem import Problem, Reference, Variant
from mcflow.sun.oscillations.hydrostatic import Stratification, changed

#: The rms of a Gaussian over the median of its absolute values.
RMS_PER_MEDIAN = 1.4826
#: The greatest δc²/c² and δρ/ρ between the radii INTERIOR for which a model is used as it is, and for which
#: it is trusted once it is corrected. Corrections end when one moves δc²/c² by less than SETTLED. Only what
#: exceeds the noise counts, so that a few modes do not make a good model look far.
INTERIOR, LINEAR, TRUSTED, SETTLED, MOST_CORRECTIONS = (0.15, 0.93), (0.01, 0.05), (0.04, 0.2), 3e-4, 3
#: δν/ν of the f modes of a model whose radius is 0.3 Mm too large. It stands in if there are fewer of them.
USUAL_SHIFT, F_MODES = 6.5e-4, 5
#: A clear peak explains this share of the variance about a line, and is so many errors high. Unlike a step,
#: it falls on both sides, by this share of its height.
CLEAR_SHARE, CLEAR_HEIGHT, CLEAR_FALL = 0.75, 4.0, 1 / 3
#: The method's flags that count. Its λ̄ may lie on a bound, since a difference may well be a straight line.
INHERITED = FAILED & ~Flag.LAMBDA_AT_BOUND
#: The base is undetermined if its posterior is so wide, or has this share in the last trials of either side.
WIDEST_BASE, AT_THE_EDGE = 0.008, 0.05


def variants(as_set: Variant, inputs: Inputs) -> list[Variant]:
    """The choices as they are set, and then each changed by itself."""
    frequency = inputs.kernels.frequency * np.exp([each.difference for each in inputs.data_sets])
    top = np.nanmax(np.where(inputs.kernels.n > 0, frequency, np.nan))
    cuts = [
        round(min(as_set.nu_max, top), -1) - CUT_STEP,
        *[as_set.nu_max + CUT_STEP] * bool(top > as_set.nu_max),
    ]
    counts = max(4, as_set.splines // 2), as_set.splines * 3 // 2
    second = "no second surface term" if as_set.second_term else "second surface term"
    return [
        as_set,
        *(replace(as_set, label=f"{count} splines", kind="surface", splines=count) for count in counts),
        replace(as_set, label=second, kind="surface", second_term=not as_set.second_term),
        *(replace(as_set, label=f"under {cut:g} µHz", kind="cut", nu_max=cut) for cut in cuts),
        replace(as_set, label="seismic radius", kind="radius", seismic_radius=True),
    ]


class Cleaned(NamedTuple):
    """A problem, the modes in it, and the factor on their errors."""

    problem: Problem
    used: Bools
    scale: float


@dataclass(frozen=True)
class FitPlan:
    """``clip`` is in errors, once those are scaled to the scatter."""

    reference: Reference
    data_sets: Sequence[DataSet]
    variants: Sequence[Variant]
    clip: float

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            with alone():
                found = self._fit(self.data_sets[cell["data_set"]])
            return {name: np.asarray(values)[None] for name, values in found.items()}

        return solve

    def _fit(self, data: DataSet) -> dict[str, np.ndarray | float]:
        reference, as_set = self.reference, self.variants[0]
        selected = reference.selected(data.difference, as_set)
        cleaned, corrected, corrections, is_far = self._corrected(data, selected)
        problem, used, scale = cleaned
        f_modes = data.difference[(reference.kernels.n == 0) & np.isfinite(data.difference)]
        shift = float(np.median(f_modes)) if len(f_modes) >= F_MODES else np.nan
        answers = [_answer(problem)]
        for variant in self.variants[1:]:
            wanted = reference.selected(data.difference, variant) & (used | ~selected)
            if variant.seismic_radius:
                answers.append(_answer(problem, USUAL_SHIFT if np.isnan(shift) else shift))
            elif wanted.sum() < MIN_MODES:
                answers.append({name: each * np.nan for name, each in answers[0].items()})
            else:
                answers.append(_answer(self._cleaned(corrected, wanted, variant, cleaned).problem))
        by_choice = {
            name: np.array([each[name] for each in answers]) for name in answers[0] if name != "flags"
        }
        residual = np.full(len(used), np.nan)
        residual[used] = problem.residuals * scale
        return {
            **{f"{name}_by_choice": values for name, values in by_choice.items()},
            **_kernels(problem),
            **_discriminants(problem),
            **_likelihood(problem),
            "residual": residual,
            "outlier": selected & ~used,
            "modes_used": used.sum(),
            "reduced_chi2": np.nansum(residual**2) / problem.smooth.freedom,
            "error_scale": scale,
            "radius_difference": -2 / 3 * shift,
            "model_corrections": corrections,
            "linear_difference": np.where(used, corrected.difference, np.nan),
            "prior_weight": problem.weights,
            "status": int(answers[0]["flags"]) | _doubts(problem) | Flag.MODEL_FAR * is_far,
        }

    def _cleaned(self, data: DataSet, used: Bools, variant: Variant, like: Cleaned | None = None) -> Cleaned:
        """Without outliers, the worst first. The weights and the scale are found, or taken from ``like``."""
        used = used.copy()
        while used.sum() >= MIN_MODES:
            reduced, difference = self.reference.reduced(used, data.sigma, variant), data.difference[used]
            scale = like.scale if like else 1.0
            for _ in range(8):
                scaled = reduced.with_errors_times(scale)
                weights = like.problem.weights if like else scaled.likeliest_weights(scaled.data(difference))
                problem = Problem(self.reference, scaled, difference, weights)
                misses = np.abs(problem.residuals)
                excess = np.sqrt(misses @ misses / problem.smooth.freedom)
                if like or abs(max(1, scale * excess) / scale - 1) < 0.02:
                    break
                scale = max(1, scale * excess)
            typical = RMS_PER_MEDIAN * np.median(misses) * np.sqrt(len(misses) / problem.smooth.freedom)
            limit = self.clip * max(typical, 1 / scale)
            if misses.max() <= limit:
                return Cleaned(problem, used, scale)
            used[used] = misses <= max(limit, 0 if like else misses.max() / 3)
        if like:
            return like
        raise McflowError(f"{data.file.path}: observations.clip = {self.clip:g} leaves too few modes")

    def _corrected(self, data: DataSet, selected: Bools) -> tuple[Cleaned, DataSet, int, bool]:
        """A far model is changed as the data say, and solved again.

        What that adds to the kernels' prediction is taken off the data, so the differences stay those from
        the model that was given. Also returns those data, the number of corrections, and whether the model
        is too far even so.
        """
        grid, kernels = self.reference.grid, self.reference.kernels
        inside = _interior(self.reference)
        cleaned, corrected = self._cleaned(data, selected, self.variants[0]), data
        for count in range(MOST_CORRECTIONS):
            profiles = UNIT * cleaned.problem.smooth.profiles
            noise = UNIT * cleaned.problem.smooth.errors
            distance = (np.abs(profiles) - 3 * noise)[:, inside].max(axis=1)
            if (distance > 2 * np.array(TRUSTED)).any() or (count == 0 and (distance < LINEAR).all()):
                return cleaned, corrected, count, bool((distance > TRUSTED).any())
            from mcflow.sun.oscillations.solver import Oscillations

            sound_speed, density = _on_the_mesh(cleaned.problem)
            model = changed(self.reference.model, grid.x, sound_speed, density)
            exact = np.log(Oscillations(model).frequencies(kernels.l, kernels.n) / kernels.frequency)
            if np.isnan(exact[selected]).any():
                return cleaned, corrected, count, True
            linear = kernels.sound_speed @ (grid.weights * sound_speed) + kernels.density @ (
                grid.weights * density
            )
            corrected = replace(data, difference=data.difference - np.nan_to_num(exact - linear))
            cleaned = self._cleaned(corrected, selected, self.variants[0])
            moved = np.abs(UNIT * cleaned.problem.smooth.profiles[0] - profiles[0])
            if (moved - noise[0])[inside].max() < SETTLED:
                return cleaned, corrected, count + 1, bool((distance > TRUSTED).any())
        return cleaned, corrected, MOST_CORRECTIONS, True


def _interior(reference: Reference) -> Bools:
    return (reference.grid.radius > INTERIOR[0]) & (reference.grid.radius < INTERIOR[1])


def _on_the_mesh(problem: Problem) -> Floats:
    """The smooth changes of ln c² and ln ρ. The clip keeps a model made of them a star, whatever the data."""
    return np.asarray(np.clip(UNIT * (problem.reference.grid.hats @ problem.smooth.profiles.T).T, -0.5, 0.5))


def _answer(problem: Problem, shift: float = 0.0) -> Results:
    """With a ``shift``, the model first gets the radius that raises all its frequencies by that share."""
    functions, problem = problem.functions, problem.less(shift) if shift else problem
    solved = [each.solve((problem.data @ each.to_y)[None], problem.reference.choice) for each in functions]
    profiles = np.concatenate([each["omega"] for each in solved])
    logs = UNIT * profiles + [[2 / 3 * shift], [2 * shift]]
    sound_speed, density = np.expm1(np.minimum(logs, 10))
    seen = sound_speed @ problem.in_window / UNIT
    peak = fit_peak(seen[None])
    found = {
        "sound_speed_difference": sound_speed,
        "density_difference": density,
        "peak_height": peak.height[0],
        "peak_centre": peak.centre[0],
        "peak_width": peak.width[0],
        "flags": (solved[0]["status"][0] | solved[1]["status"][0]) & INHERITED.value
        | Flag.PROFILE_UNSTABLE * _strays(problem, profiles)
        | Flag.NO_CLEAR_PEAK * (not shift and not _is_clear(peak, seen, problem)),
    }
    if problem.reference.has_mixing:
        base, depth, _ = problem.base_and_depth(problem.base[1][None])
        found |= {"r_cz": base[0], "mixing_depth": depth[0]}
    return found


def _strays(problem: Problem, profiles: Floats) -> bool:
    """Whether the method's profiles are further from the smooth ones than twice those ones' whole range."""
    inside, smooth = _interior(problem.reference), problem.smooth
    away = (np.abs(profiles - smooth.profiles) - 3 * smooth.errors)[:, inside].max(axis=1)
    return bool((away > 2 * np.ptp(smooth.profiles[:, inside], axis=1)).any())


def _is_clear(peak: Peak, seen: Floats, problem: Problem) -> bool:
    error = np.linalg.norm(problem.smooth.roots[0] @ problem.in_window @ peak.height_weights()[0])
    height, top = peak.height[0], np.abs(RADII - peak.centre[0]).argmin()
    fall = seen[top] - max(seen[:top].min(), seen[top:].min())
    stands_out = peak.share[0] > CLEAR_SHARE and height > CLEAR_HEIGHT * error and fall > CLEAR_FALL * height
    return bool(stands_out and not peak.at_bound[0])


def _doubts(problem: Problem) -> int:
    if not problem.reference.has_mixing:
        return 0
    fitter, z = problem.base
    chance, bases = fitter.posterior(z[None])[0].sum(axis=1), problem.reference.trials.bases
    is_wide = np.sqrt(chance @ (bases - chance @ bases) ** 2) > WIDEST_BASE
    return Flag.BASE_UNDETERMINED * bool(is_wide or max(chance[:3].sum(), chance[-3:].sum()) > AT_THE_EDGE)


def _likelihood(problem: Problem) -> Results:
    if not problem.reference.has_mixing:
        return {}
    return {"mixing_depth_delta_chi2": problem.base_and_depth(problem.base[1][None])[2][0]}


def _kernels(problem: Problem) -> Results:
    found = {}
    for index, (name, function) in enumerate(zip(v.FUNCTIONS, problem.functions, strict=True)):
        gain = function.gain(problem.data @ function.to_y, problem.reference.choice)
        found[f"{name}_averaging_kernel"] = gain @ problem.reduced.kernels[index]
        found[f"{name}_cross_term_kernel"] = gain @ problem.reduced.kernels[1 - index]
    return found


def _discriminants(problem: Problem) -> Results:
    """Of the model, of the model with both profiles added, and of the trials by their posterior."""
    reference, x = problem.reference, problem.reference.grid.x

    def of(buoyancy: Floats, r: Floats = x) -> Floats:
        return np.asarray(np.gradient(np.interp(v.LAYER, r, buoyancy), np.log(v.LAYER)))

    model = of(reference.star.buoyancy)
    inverted = of(Stratification(changed(reference.model, x, *_on_the_mesh(problem)), x).buoyancy)
    found = {"ledoux_model": model, "ledoux_inverted": inverted}
    if reference.has_mixing:
        (fitter, z), trials = problem.base, reference.trials
        base, *others = fitter.drawn(fitter.log_posterior(z[None])[0], (np.arange(400) + 0.5) / 400)
        changes = trials.thermal[base] + trials.composition[base, *others]
        ranges = model + np.quantile([of(each, trials.window) for each in changes], [0.5, 0.16, 0.84], axis=0)
        found |= dict(zip(("ledoux_fit", "ledoux_lower", "ledoux_upper"), ranges, strict=True))
    return found
