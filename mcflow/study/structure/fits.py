"""The plan that fits each observed data set: as the workflow sets it, and again under other choices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcflow.common.arrays import Bools, Floats, Results
from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.structure.base import BaseFit
from mcflow.inversion.structure.correction import CorrectedFit, invert_with_corrections
from mcflow.inversion.structure.linear import FrequencyInverter, TooFewModes
from mcflow.inversion.structure.profiles import InvertedProfiles
from mcflow.inversion.structure.reduction import FEWEST_SPLINES
from mcflow.inversion.structure.seismic_radius import USUAL_SHIFT, f_mode_shift, radius_difference
from mcflow.store.layout import Cell, Layout
from mcflow.study.structure.inputs import CUT_STEP, MIN_MODES, FrequencySet, StructureInputs
from mcflow.study.structure.problem import ReferenceModel, StructureChoice, StructureProblem
from mcflow.study.structure.variables import FUNCTIONS, LAYER_RADII
from mcflow.sun.mixing import ledoux_discriminant
from mcflow.sun.models.gravity import gm_difference
from mcflow.sun.oscillations.hydrostatic import Stratification

#: Stored variables of one data set, by name.
Values = dict[str, np.ndarray | float]

#: The quantile of the posterior that each variable holds: the median, and the ends of the central 68%.
LEDOUX_QUANTILES = {"ledoux_fit": 0.5, "ledoux_lower": 0.16, "ledoux_upper": 0.84}


def all_choices(as_set: StructureChoice, inputs: StructureInputs) -> list[StructureChoice]:
    """List the ways to analyse the frequencies: the user's own, ``as_set``, and then each variant.

    A variant changes the surface term, the highest frequency, or the model's radius. The observed frequencies
    in ``inputs`` decide which upper limits are tried.
    """
    choices = [as_set]

    # Half as many splines, half as many again, and the second term switched.
    surface = as_set.surface
    for splines in (max(FEWEST_SPLINES, surface.splines // 2), surface.splines * 3 // 2):
        resized = replace(surface, splines=splines)
        choices.append(replace(as_set, label=f"{splines} splines", kind="surface", surface=resized))
    label = "no second surface term" if surface.second_term else "second surface term"
    switched = replace(surface, second_term=not surface.second_term)
    choices.append(replace(as_set, label=label, kind="surface", surface=switched))

    # A lower cut in frequency, and a higher one if any p mode lies above the present one.
    frequency = inputs.kernels.frequency * np.exp([data.difference for data in inputs.data_sets])
    highest = np.nanmax(np.where(inputs.kernels.n > 0, frequency, np.nan))
    cuts = [round(min(as_set.nu_max, highest), -1) - CUT_STEP]
    if highest > as_set.nu_max:
        cuts.append(as_set.nu_max + CUT_STEP)
    choices += [replace(as_set, label=f"under {cut:g} µHz", kind="cut", nu_max=cut) for cut in cuts]

    choices.append(replace(as_set, label="seismic radius", kind="radius", seismic_radius=True))
    return choices


@dataclass(frozen=True)
class StructureFitPlan:
    """What a worker needs to fit the observed data sets. The first of the ``choices`` is the workflow's.

    A mode is an outlier past ``clip`` times its error, once the errors are scaled to the scatter.
    """

    reference: ReferenceModel
    data_sets: Sequence[FrequencySet]
    choices: Sequence[StructureChoice]
    clip: float

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to invert one file's frequencies for the structure.

        That function takes {"data_set": the file's index}, and returns the profiles of sound speed and
        density, and what is fitted to them, by name. ``layout`` and ``realizations`` are not used.
        """

        def solve(cell: Cell) -> Results:
            """Invert one file's frequencies for the Sun's sound speed and density.

            ``cell["data_set"]`` is the file's index among the study's files. Returns arrays by name, each
            with a leading axis of length 1: the profiles, the sound speed's peak and any mixing for each
            variant of the analysis, and the averaging kernels, residuals, χ² and flags.
            """
            with unbatched():
                values = self._fit_data_set(self.data_sets[cell["data_set"]])
            return {name: np.asarray(value)[None] for name, value in values.items()}

        return solve

    def _fit_data_set(self, data: FrequencySet) -> Values:
        """Invert one file's frequencies for the Sun's structure, and return the results by stored name.

        The profiles of sound speed and density, the sound speed's peak and any mixing come as NAME_by_choice,
        with a row for each variant of the analysis. The rest are for the user's own settings: averaging
        kernels, Ledoux discriminants, residuals, χ² and flags.
        """
        reference = self.reference
        selected = reference.selected_modes(data.difference, self.choices[0])
        corrected = self._invert_as_set(data, selected)
        clipped = corrected.clipped
        outliers = selected & ~clipped.used
        shift = f_mode_shift(reference.kernels.n, data.difference)

        # The answer as the workflow sets it.
        problem = StructureProblem(reference, clipped.fit)
        profiles = problem.inversion.observed_profiles()
        answers = [_answer(profiles, problem)]

        # The answer under each other choice.
        for choice in self.choices[1:]:
            modes = reference.selected_modes(data.difference, choice) & ~outliers
            if choice.seismic_radius:
                answers.append(_answer_at_seismic_radius(problem, shift))
                continue
            try:
                answers.append(self._answer_under(choice, modes, data.sigma, corrected))
            except TooFewModes:
                answers.append({name: value * np.nan for name, value in answers[0].items()})

        status = profiles.flags
        if corrected.is_far:
            status |= Flag.MODEL_FAR
        if reference.can_fit_mixing and problem.base_fit.is_undetermined():
            status |= Flag.BASE_UNDETERMINED

        return {
            **{f"{name}_by_choice": np.array([answer[name] for answer in answers]) for name in answers[0]},
            **_averaging_kernels(problem),
            **_discriminants(problem),
            **(_mixing_variables(problem.base_fit, reference) if reference.can_fit_mixing else {}),
            "residual": clipped.stated_residuals(),
            "outlier": outliers,
            "modes_used": clipped.used.sum(),
            "reduced_chi2": clipped.reduced_chi2(),
            "error_scale": clipped.error_scale,
            "radius_difference": radius_difference(shift, gm_difference(reference.model)),
            "model_corrections": corrected.corrections,
            "linear_difference": np.where(clipped.used, corrected.linear_difference, np.nan),
            "prior_weight": clipped.fit.weights,
            "status": status,
        }

    def _invert_as_set(self, data: FrequencySet, selected: Bools) -> CorrectedFit:
        """Invert one file's frequencies for the sound speed and density, with the user's own settings.

        ``selected`` is a mask of the modes to use. If the model is too far from the data for a linear
        inversion, it is corrected and solved again. Returns the fit, with its outliers clipped and the number
        of such corrections.
        """
        inverter = self._inverter(self.choices[0])
        exact_change = self.reference.exact_change
        try:
            return invert_with_corrections(inverter, data.difference, data.sigma, selected, exact_change)
        except TooFewModes as error:
            raise McflowError(f"{data.file.path}: {error}") from None

    def _answer_under(
        self, choice: StructureChoice, modes: Bools, sigma: Floats, as_set: CorrectedFit
    ) -> Values:
        """Invert the frequencies again for a variant of the analysis, with other modes or surface term.

        ``modes`` is the mask of modes to use, ``choice`` has the surface term, and ``sigma`` the errors of
        δν/ν. The data, the priors and the factor on those errors are those of the main fit, ``as_set``.
        Returns by name the profiles of sound speed and density, the height, centre and width of the sound
        speed's peak, and, if they can be fitted, the base of the convection zone and the depth of mixing.
        """
        refit = self._inverter(choice).invert_like(as_set.clipped, as_set.linear_difference, sigma, modes)
        problem = StructureProblem(self.reference, refit.fit)
        return _answer(problem.inversion.observed_profiles(), problem)

    def _inverter(self, choice: StructureChoice) -> FrequencyInverter:
        """Make the object that inverts frequency differences linearly for sound speed and density.

        It uses the reference model's kernels, and the surface term of ``choice``, a variant of the analysis.
        """
        reference = self.reference
        return FrequencyInverter(reference.kernels, reference.grid, choice.surface, self.clip, MIN_MODES)


def _answer(profiles: InvertedProfiles, problem: StructureProblem) -> Values:
    """Collect by name the results of a structure inversion that are compared between its variants.

    They are the sound speed and density of ``profiles``, and the height, centre and width of the sound
    speed's peak. If the model allows, ``problem`` adds the convection zone's base "r_cz", and the
    "mixing_depth" under it.
    """
    answer: Values = {
        "sound_speed_difference": profiles.sound_speed,
        "density_difference": profiles.density,
        "peak_height": profiles.peak.height[0],
        "peak_centre": profiles.peak.centre[0],
        "peak_width": profiles.peak.width[0],
    }
    if problem.reference.can_fit_mixing:
        estimates = problem.base_fit.estimates()
        answer["r_cz"] = estimates.base[0]
        answer["mixing_depth"] = estimates.depth[0]
    return answer


def _answer_at_seismic_radius(problem: StructureProblem, shift: float) -> Values:
    """Repeat a structure inversion, with the model's radius rescaled to match the observed f modes.

    ``shift`` is ln(observed ν / model's ν) of the f modes. If it is NaN, `USUAL_SHIFT` is used. Returns by
    name the differences from the model in sound speed and density, and the height, centre and width of the
    sound speed's peak. If the model allows, the convection zone's base and the mixing depth are added.
    """
    if np.isnan(shift):
        shift = USUAL_SHIFT
    rescaled = StructureProblem(problem.reference, problem.fit.with_model_shifted(shift))
    return _answer(problem.inversion.observed_profiles(shift), rescaled)


def _averaging_kernels(problem: StructureProblem) -> Values:
    """Return the averaging and cross-term kernels of one data set's structure inversion, ``problem``.

    The keys are NAME_averaging_kernel and NAME_cross_term_kernel, for "sound_speed" and "density". Each array
    has shape (inverted radii, radii of the kernels' mesh).
    """
    kernels: Values = {}
    for function, name in enumerate(FUNCTIONS):
        averaging, cross_term = problem.inversion.averaging_kernels(function)
        kernels[f"{name}_averaging_kernel"] = averaging
        kernels[f"{name}_cross_term_kernel"] = cross_term
    return kernels


def _discriminants(problem: StructureProblem) -> Values:
    """Compute the Ledoux discriminant of convective stability, about the base of the convection zone.

    Returns "ledoux_model" for the reference model, and "ledoux_inverted" for that model with the fitted
    changes of sound speed and density. Both are at the radii `LAYER_RADII`.
    """
    reference = problem.reference
    x = reference.grid.x
    inverted = Stratification(reference.with_changes(*problem.fit.changes_on_mesh()), x)
    return {
        "ledoux_model": ledoux_discriminant(x, reference.star.buoyancy, LAYER_RADII),
        "ledoux_inverted": ledoux_discriminant(x, inverted.buoyancy, LAYER_RADII),
    }


def _mixing_variables(base_fit: BaseFit, reference: ReferenceModel) -> Values:
    """Return what is stored of ``base_fit``, the fit of the mixing under the convection zone.

    "mixing_depth_delta_chi2" is Δχ² at each trial depth. "ledoux_fit", "ledoux_lower" and "ledoux_upper" are
    the posterior median and central 68% range of the Ledoux discriminant at `LAYER_RADII`: the ``reference``
    model's, plus the fitted change.
    """
    of_model = ledoux_discriminant(reference.grid.x, reference.star.buoyancy, LAYER_RADII)
    window = reference.trials.window
    changes = [ledoux_discriminant(window, each, LAYER_RADII) for each in base_fit.representative_changes()]
    quantiles = of_model + np.quantile(changes, list(LEDOUX_QUANTILES.values()), axis=0)
    return {
        "mixing_depth_delta_chi2": base_fit.estimates().delta_chi2[0],
        **dict(zip(LEDOUX_QUANTILES, quantiles, strict=True)),
    }
