"""The terms that a report's page defines for its reader, for each kind of store."""

_GENERAL = {
    "store": "The folder of results that this page describes.",
    "realization": "One simulated data set: the prediction for a known Sun, plus one draw of random noise.",
    "calibration": (
        "Analysing many realizations just as the data are analysed, to measure the bias and scatter of the "
        "results. Errors and confidence intervals come from it."
    ),
    "flag": "A mark on one result that says why to doubt it. With a serious flag, do not quote the width.",
    "caution": "A warning about the answer as a whole. Any cautions stand at the top of this page.",
}
_OF_OBSERVED_DATA = {
    "epoch": "One file of observations, which covers one period of time.",
    "choice": (
        "A setting that the analyst could reasonably have made otherwise. The analysis is repeated with one "
        "choice changed at a time. “As set” is the analysis with none changed."
    ),
}
_OF_SIMULATIONS = {
    "cube": "The results of a Monte-Carlo study: one for each true profile, setting and realization.",
    "setting": "One combination of the inversion's options, such as δ and the strategy for choosing λ̄.",
    "bias, spread, RMSE": (
        "Over the realizations: the mean result minus the truth, the standard deviation, and the root mean "
        "squared error."
    ),
    "Monte-Carlo error": "The uncertainty of a statistic that comes from the finite number of realizations.",
}
_OF_THE_LAYER = {
    "width w, centre r_c, jump": (
        "The tachocline is fitted as a step in the rotation rate, shaped like an error function (erf). The "
        "jump is the height of the step, and 84% of it lies within a width w around the radius r_c."
    ),
}
_OF_THE_ERF_FIT = {
    "omega0, omega1, alpha": "The fitted rates below and above the step, and the slope, if one is fitted.",
    "fitted and true width": (
        "The fitted width is that of the inverted profile, which blurring and noise bias. The true width is "
        "that of the Sun, real or simulated."
    ),
}
_OF_REGULARIZATION = {
    "Tikhonov, ARTUR": (
        "Tikhonov's inversion is linear, and smooths equally everywhere. ARTUR starts from it, and smooths "
        "less where the profile is steep."
    ),
    "λ̄ (lambda), δ (delta)": (
        "λ̄ is the strength of the smoothing, and a strategy such as GCV or REML chooses it from the data. "
        "δ is the gradient above which ARTUR takes the profile to have an edge."
    ),
    "deconvolved width": "A linear inversion's fitted width, corrected for that inversion's resolution.",
}
_OF_THE_DIRECT_FIT = {
    "prolateness": "The centre r_c at a latitude of 60°, minus that at the equator.",
    "background": "The smooth rotation apart from the step. The fit marginalises (integrates) over it.",
    "joint fit": "One fit to all the epochs together.",
    "a1, a3, …": "The odd splitting coefficients of the modes, which are the data.",
}
_OF_THE_STRUCTURE = {
    "δc²/c², δρ/ρ": "The relative differences, Sun minus model, in squared sound speed and in density.",
    "peak": "The excess of the sound speed over the model's, just under the convection zone.",
    "r_cz": "The radius of the base of the convection zone.",
    "mixing depth": "The depth under that base at which the model's settled helium is half mixed.",
    "surface term": "A smooth function of frequency that absorbs the model's errors near the surface.",
}
_OF_THE_SHEAR = {
    "shear": (
        "dlnΩ/dlnr, the gradient of the rotation rate Ω in logarithms. At −1 the rate rises by 1% for each "
        "1% of the radius that one goes down."
    ),
    "shell": "A range of radii, over which the shear is averaged.",
    "depth": "The depth under the surface at which the shear has fallen to a quarter of the top shell's.",
    "blur": "What the inversion's smoothing does to a Sun that is rougher than its map.",
    "f modes": "The modes without a node in radius. They lie nearest the surface.",
}

CUBE_TERMS = _GENERAL | _OF_SIMULATIONS | _OF_THE_LAYER | _OF_THE_ERF_FIT | _OF_REGULARIZATION
INVERSION_TERMS = _GENERAL | _OF_OBSERVED_DATA | _OF_THE_LAYER | _OF_THE_ERF_FIT | _OF_REGULARIZATION
TACHOCLINE_TERMS = _GENERAL | _OF_OBSERVED_DATA | _OF_THE_LAYER | _OF_THE_DIRECT_FIT
STRUCTURE_TERMS = _GENERAL | _OF_OBSERVED_DATA | _OF_THE_STRUCTURE
SURFACE_TERMS = _GENERAL | _OF_OBSERVED_DATA | _OF_THE_SHEAR
PEAK_STUDY_TERMS = _GENERAL | _OF_SIMULATIONS | _OF_REGULARIZATION | {"peak": _OF_THE_STRUCTURE["peak"]}
