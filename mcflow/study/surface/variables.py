"""The variables in the store of a measurement of the shear, and in the cubes inside it."""

from dataclasses import replace

from mcflow.common.variables import Variable

_IN_SHELLS = ("shell", "latitude")

COORDINATES = (
    Variable("shell", "middle radius of a shell over which the shear is averaged", "{r}"),
    Variable("shell_bottom", "lower radius of a shell over which the shear is averaged", "{r}"),
    Variable("shell_top", "upper radius of a shell over which the shear is averaged", "{r}"),
    Variable("shear_radius", "middle radius of a window, 0.01 thick, of the shear's profile", "{r}"),
    Variable("map_latitude", "latitude of a point of the rotation map", "degree"),
    Variable("choice_kind", "what one of the analyst's choices changes; those of a kind share one error"),
    Variable("data_set", "label of the data set that is fitted or simulated"),
    Variable("against", "what a change of the shear over the epochs is fitted against"),
)

#: The map, and what is measured on it. Each has the variables of `_DERIVED` too.
MEASURED = (
    Variable("shear", "mean of dlnΩ/dlnr over a shell", dims=_IN_SHELLS),
    Variable("shear_profile", "mean of dlnΩ/dlnr over a window in radius", dims=("shear_radius", "latitude")),
    Variable(
        "shear_depth",
        "depth at which the shear ends, having fallen to a quarter of the top shell's",
        "{r}",
        ("latitude",),
    ),
    Variable("omega_map", "inferred rotation rate in radius and latitude", "{f}", ("map_latitude", "radius")),
)

#: {} stands for the name of what is measured on the left, and for its meaning on the right.
_DERIVED = {
    "{}_spread": "standard error, from noise and blur alone, of the {}",
    "{}_error": "standard error, from noise, blur and the analyst's choices, of the {}",
}
BY_CHOICE = tuple(
    replace(
        variable,
        name=f"{variable.name}_by_choice",
        meaning=f"{variable.meaning}, when one of the analyst's choices is changed",
        dims=("choice", *variable.dims),
    )
    for variable in MEASURED
)

CHANCE_BY_CHOICE = tuple(
    replace(
        variable,
        name=f"{variable.name}_chance_by_choice",
        meaning=f"rms shift that a choice of other data gives by chance to the {variable.meaning}",
        dims=("choice", *variable.dims),
    )
    for variable in MEASURED[:2]
)

#: The simulations need this of a fit, and the user does not.
COMPONENTS = Variable("components", "terms of the map's expansion in latitude", "{f}", ("term", "radius"))

#: What the fit of an observed epoch stores.
FITTED = (
    *BY_CHOICE,
    *CHANCE_BY_CHOICE,
    COMPONENTS,
    Variable("lambda_value", "weight of the map's smoothing penalty in radius", "{r}/{f}"),
    Variable("lambda_latitude", "weight of the map's smoothing penalty in latitude", "{r}^1.5/{f}"),
    Variable(
        "shell_resolved", "whether the modes resolve the shear in a shell", dims=("shell",), dtype="bool"
    ),
    Variable(
        "shell_scatter",
        "scatter of a shell's shear, averaged over latitude, among the rough Suns that the data allow",
        dims=("shell",),
    ),
    Variable("reduced_chi2", "chi2 per degree of freedom of a fit without smoothing, by the stated errors"),
    Variable("error_scale", "factor by which the stated errors are multiplied: the root of chi2, or 1"),
)

#: What the simulations of rough Suns store.
MISSES = tuple(
    replace(variable, name=f"{variable.name}_miss", meaning=f"simulated less true {variable.meaning}")
    for variable in MEASURED
)
#: What the simulations of an unchanging Sun store.
OF_UNCHANGING_SUN = (MEASURED[0],)

_CALIBRATED = tuple(
    replace(variable, name=pattern.format(variable.name), meaning=phrase.format(variable.meaning))
    for variable in MEASURED
    for pattern, phrase in _DERIVED.items()
)

_OF_SERIES = (
    Variable("frequency_shift", "mean shift of an epoch's frequencies, an index of solar activity", "µHz"),
    Variable("shear_noise", "scatter of an epoch's shear about the mean of all, if the Sun does not change"),
    Variable("shear_change", "change of a shell's shear along a line, over the range of time or activity"),
    Variable("shear_change_error", "standard error of the change of a shell's shear over time or activity"),
    Variable("shear_change_p", "p-value of the change of the shear in one shell and at one latitude"),
    Variable(
        "shear_change_detectable", "change of a shell's shear that any_change_p finds four times in five"
    ),
    Variable(
        "shear_change_significance", "size of the shear's change, over its error from the epochs' scatter"
    ),
    Variable("any_change_p", "p-value of the largest change of the shear, among all shells and latitudes"),
    Variable("shear_constancy_chi2", "chi2 of a shell's shear about its best constant value over the epochs"),
    Variable("shear_constancy_epochs", "number of epochs in the tests for a change of a shell's shear"),
    Variable(
        "shear_constancy_p", "p-value of the hypothesis that a shell's shear is constant over the epochs"
    ),
)

#: The declarations of all the variables at the top of the store.
DECLARED = (*COORDINATES, *MEASURED, *FITTED, *_CALIBRATED, *_OF_SERIES)
