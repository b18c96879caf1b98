"""The variables of the store of `mcflow structure`, and of the cubes inside it."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import Variable

FUNCTIONS = {"sound_speed": "squared sound speed", "density": "density"}
#: Where the Ledoux discriminant is kept.
LAYER = np.linspace(0.55, 0.78, 231)

PROFILES = tuple(
    Variable(f"{name}_difference", f"{words}: Sun less model, over the model", dims=("radius",))
    for name, words in FUNCTIONS.items()
)
PEAK = (
    Variable("peak_height", "height of the peak in the squared sound speed"),
    Variable("peak_centre", "centre of the peak", "{r}"),
    Variable("peak_width", "full width of the peak at half its height", "{r}"),
)
MIXING = (
    Variable("r_cz", "base of the convection zone", "{r}"),
    Variable("mixing_depth", "depth under the base at which the gas is half mixed", "{r}"),
)


def derived(of: Variable, suffix: str, phrase: str = "{}", *dims: str) -> Variable:
    return replace(of, name=of.name + suffix, meaning=phrase.format(of.meaning), dims=(*dims, *of.dims))


def by_choice(*answers: Variable) -> tuple[Variable, ...]:
    return tuple(derived(each, "_by_choice", "{}, when one choice is changed", "choice") for each in answers)


def _ledoux(name: str, words: str) -> Variable:
    return Variable(f"ledoux_{name}", f"Ledoux discriminant {words}", dims=("layer_radius",))


FITTED = (
    *by_choice(*PROFILES, *PEAK),
    *(
        Variable(
            f"{name}_{kind}_kernel", f"weight of {whose} in the {words}", "1/{r}", ("radius", "x"), "<f4"
        )
        for name, words in FUNCTIONS.items()
        for kind, whose in (("averaging", "its true difference"), ("cross_term", "the other function"))
    ),
    _ledoux("model", "of the model"),
    _ledoux("inverted", "of the model with both differences added"),
    Variable("residual", "frequency less prediction, over its stated error", dims=("mode",)),
    Variable("outlier", "whether the mode is clipped", dims=("mode",), dtype="|b1"),
    Variable("modes_used", "number of modes inverted", dtype="<i8"),
    Variable("reduced_chi2", "chi2 per degree of freedom"),
    Variable("error_scale", "factor on the stated errors"),
    Variable("radius_difference", "radius by the f modes, less the model's, over the model's"),
    Variable("model_corrections", "times that the model was corrected and solved again", dtype="<i8"),
)
OF_THE_MIXING = (
    *by_choice(*MIXING),
    Variable("mixing_depth_delta_chi2", "rise of chi2, with all else integrated out", dims=("trial_depth",)),
    _ledoux("fit", "of the fitted base and mixing"),
    _ledoux("lower", "at the lower edge of their 68.3% range"),
    _ledoux("upper", "at the upper edge of their 68.3% range"),
)
#: Only the simulations read these.
CARRIED = (
    Variable("linear_difference", "change of ln(frequency) that the kernels must explain", dims=("mode",)),
    Variable("prior_weight", "weight of the prior on each function", dims=("function",)),
)

PROFILE_MISSES = tuple(
    Variable(f"{name}_miss", f"inferred less true difference of the {words}", dims=("radius",), dtype="<f4")
    for name, words in FUNCTIONS.items()
)
EDGE_MISSES = tuple(derived(each, "_miss", "fitted less true {}") for each in PEAK)
PEAK_MISSES = (Variable("width_fit", "fitted width of the peak", "{r}"), *EDGE_MISSES[:2])
BASE_MISS = derived(MIXING[0], "_miss", "fitted less true {}")
DEPTH_TEST = Variable("delta_chi2", "rise of chi2 at the true depth of mixing")

DECLARED = (
    *PROFILES,
    *MIXING,
    *(derived(each, "_fit", "fitted {}") for each in (*PEAK, *MIXING)),
    *(derived(each, "_error", "error of the {}, with the choices") for each in (*PROFILES, *PEAK, *MIXING)),
    *(
        derived(each, "_spread", "error of the {}, from the simulations alone")
        for each in (*PROFILES, *PEAK, *MIXING)
    ),
    *(
        derived(each, f"_{end}", f"{end} end of the calibrated interval on the {{}}")
        for each in (PEAK[2], MIXING[1])
        for end in ("lower", "upper")
    ),
    derived(PEAK[2], "_estimate", "{}, corrected for blur"),
    Variable("frequency_difference", "observed frequency less the model's", "µHz"),
    Variable("frequency_error", "stated error of the frequency", "µHz"),
    Variable("inertia", "inertia of the mode, over the mass and the squared displacement at the surface"),
    Variable("convection_base", "base of the model's convection zone", "{r}"),
    Variable("x", "radius at which the kernels are given", "{r}"),
    Variable("layer_radius", "radius near the base of the convection zone", "{r}"),
    Variable("trial_depth", "trial depth of mixing", "{r}"),
    Variable("choice_kind", "what the choice is about"),
    Variable("data_set", "data set"),
    Variable("width", "true width of the peak", "{r}"),
)
