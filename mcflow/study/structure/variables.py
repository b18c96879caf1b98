"""The variables of the store of `mcflow structure`, and of the cubes inside it."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import Variable

#: The two functions that are inverted, in their order: the start of their variables' names, and their words.
FUNCTIONS = {"sound_speed": "squared sound speed", "density": "density"}
#: The Ledoux discriminant is stored at these radii, about the base of the convection zone.
LAYER_RADII = np.linspace(0.55, 0.78, 231)


def _derived(source: Variable, suffix: str, phrase: str, *dims: str) -> Variable:
    """Declare a variable that is named after ``source`` with a ``suffix``, and has its units.

    The {} of ``phrase`` stands for the meaning of ``source``. Any ``dims`` come before its dimensions.
    """
    meaning = phrase.format(source.meaning)
    return replace(source, name=source.name + suffix, meaning=meaning, dims=(*dims, *source.dims))


def _by_choice(*answers: Variable) -> tuple[Variable, ...]:
    """Declare NAME_by_choice for each variable: its value under each variant of the analysis.

    The variants, such as another surface term, lie along a new first dimension, "choice".
    """
    return tuple(_derived(each, "_by_choice", "{}, under each analysis choice", "choice") for each in answers)


def _simulated_error(answer: Variable) -> Variable:
    """Declare NAME_miss for a variable: its fitted less its true value in each simulation."""
    return _derived(answer, "_miss", "fitted less true {}, in a simulation")


def _kernel(name: str, meaning: str) -> Variable:
    """Declare a stored averaging or cross-term kernel, with the description ``meaning``.

    It is in single precision, over ("radius", "x"): the radius of the inverted value, and that of the true
    one.
    """
    return Variable(name, meaning, "1/{r}", ("radius", "x"), "<f4")


def _ledoux(name: str, meaning: str) -> Variable:
    """Declare ledoux_NAME, a profile of the Ledoux discriminant about the convection zone's base.

    ``name`` ends the stored variable's name, and ``meaning`` is its description.
    """
    return Variable(f"ledoux_{name}", meaning, dims=("layer_radius",))


# The answers, from which most other variables are derived.
PROFILES = tuple(
    Variable(f"{name}_difference", f"relative difference in {words} (Sun less model)", dims=("radius",))
    for name, words in FUNCTIONS.items()
)
PEAK_HEIGHT = Variable("peak_height", "height of the peak in the squared sound speed")
PEAK_CENTRE = Variable("peak_centre", "radius of the centre of the sound-speed peak", "{r}")
PEAK_WIDTH = Variable("peak_width", "full width at half maximum of the sound-speed peak", "{r}")
PEAK = (PEAK_HEIGHT, PEAK_CENTRE, PEAK_WIDTH)
BASE = Variable("r_cz", "radius of the base of the convection zone", "{r}")
MIXING_DEPTH = Variable("mixing_depth", "depth under the convection zone at which gas is half mixed", "{r}")
MIXING = (BASE, MIXING_DEPTH)
#: The Sun's own profiles, which are the model's with the differences.
OWN_PROFILES = (
    Variable("sound_speed", "sound speed of the Sun, at its seismic radius if f modes give that", "cm/s"),
    Variable("density", "density of the Sun, at its seismic radius if f modes give that", "g/cm3"),
)

#: What the cube of fits holds for any model.
FITTED = (
    *_by_choice(*PROFILES, *PEAK),
    _kernel("sound_speed_averaging_kernel", "weight of the true squared sound speed in the inverted one"),
    _kernel(
        "sound_speed_cross_term_kernel", "weight of the true density in the inverted squared sound speed"
    ),
    _kernel("density_averaging_kernel", "weight of the true density in the inverted one"),
    _kernel("density_cross_term_kernel", "weight of the true squared sound speed in the inverted density"),
    _ledoux("model", "Ledoux discriminant of the model"),
    _ledoux("inverted", "Ledoux discriminant of the model with the inverted sound speed and density"),
    Variable("residual", "observed less fitted frequency, over its stated error", dims=("mode",)),
    Variable("outlier", "whether the mode is left out as an outlier", dims=("mode",), dtype="|b1"),
    Variable("modes_used", "number of modes inverted", dtype="<i8"),
    Variable("reduced_chi2", "chi2 per degree of freedom, with the stated errors"),
    Variable("error_scale", "factor on the stated errors that brings the reduced chi2 down to 1"),
    Variable("radius_difference", "relative difference in radius (Sun less model), from the f modes"),
    Variable(
        "model_corrections", "number of times that the model was corrected and solved again", dtype="<i8"
    ),
)
#: What it holds besides, if the base and the mixing can be fitted.
FITTED_MIXING = (
    *_by_choice(*MIXING),
    Variable(
        "mixing_depth_delta_chi2",
        "rise of chi2 at each depth of mixing, with all other parameters integrated out",
        dims=("trial_depth",),
    ),
    _ledoux("fit", "posterior median of the Ledoux discriminant, from the fit of the base and the mixing"),
    _ledoux("lower", "lower edge of the 68.3% posterior range of the Ledoux discriminant"),
    _ledoux("upper", "upper edge of the 68.3% posterior range of the Ledoux discriminant"),
)
#: Of those, these mean nothing for a model without settled helium, and are NaN in its results.
OF_DEPTH_ALONE = ("mixing_depth_by_choice", "mixing_depth_delta_chi2")
#: What it holds only for the simulations to read.
FOR_SIMULATIONS = (
    Variable(
        "linear_difference",
        "ln of the observed over the model's frequency, less any part that is nonlinear in the structure",
        dims=("mode",),
    ),
    Variable(
        "prior_weight",
        "weight of the smoothness prior on the sound speed and the density",
        dims=("function",),
    ),
)

# The band cube: Suns that the observed data allow.
PROFILE_ERRORS = tuple(
    Variable(
        f"{name}_miss",
        f"inverted less true relative difference in {words}, in a simulation",
        dims=("radius",),
        dtype="<f4",
    )
    for name, words in FUNCTIONS.items()
)
KINKED_PEAK_ERRORS = tuple(map(_simulated_error, PEAK))
BASE_ERROR = _simulated_error(BASE)

#: The calibration cube: Gaussian peaks of each true width.
GAUSSIAN_PEAK_FITS = (
    _derived(replace(PEAK_WIDTH, name="width"), "_fit", "fitted {}, in a simulation"),
    _simulated_error(PEAK_HEIGHT),
    _simulated_error(PEAK_CENTRE),
)
#: The mixing cube: Suns of each true depth of mixing.
DEPTH_STATISTIC = Variable("delta_chi2", "rise of chi2 at the true depth of mixing, in a simulation")

#: The variables and coordinates that the results have besides.
DECLARED = (
    *PROFILES,
    *MIXING,
    *OWN_PROFILES,
    Variable("sound_speed_error", "standard error of the sound speed of the Sun", "cm/s"),
    Variable("density_error", "standard error of the density of the Sun", "g/cm3"),
    *(_derived(each, "_fit", "fitted {}") for each in (*PEAK, *MIXING)),
    *(
        _derived(each, "_error", "standard error of the {}, from the simulations and the analysis choices")
        for each in (*PROFILES, *PEAK, *MIXING)
    ),
    *(
        _derived(each, "_spread", "standard error of the {}, from the simulations alone")
        for each in (*PROFILES, *PEAK, *MIXING)
    ),
    *(
        _derived(each, f"_{end}", f"{end} end of the confidence interval on the {{}}")
        for each in (PEAK_WIDTH, MIXING_DEPTH)
        for end in ("lower", "upper")
    ),
    _derived(PEAK_WIDTH, "_estimate", "{}, corrected for the inversion's blur"),
    Variable("frequency_difference", "observed frequency less the model's", "µHz"),
    Variable("frequency_error", "stated error of the frequency", "µHz"),
    Variable("inertia", "inertia of the mode, over the mass and the squared displacement at the surface"),
    Variable("convection_base", "radius of the base of the model's convection zone", "{r}"),
    Variable("x", "radius at which the kernels are given", "{r}"),
    Variable("layer_radius", "radius at which the Ledoux discriminant is given", "{r}"),
    Variable("trial_depth", "trial depth of mixing under the convection zone", "{r}"),
    Variable("choice_kind", "what the analysis choice changes: the surface term, the cut or the radius"),
    Variable("data_set", "label of the data set"),
    Variable("width", "true full width at half maximum of the sound-speed peak", "{r}"),
)
