"""What the paper looks at to judge an inversion of observed data, and to choose δ.

`variables.DIAGNOSTICS` says what each result means.
"""

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.discretize import derivative_operator
from mcflow.inversion.erf import PARAMETERS, Slope
from mcflow.inversion.erf_fit.fitter import ErfFit
from mcflow.inversion.lambdas import CRITERIA, LambdaScan
from mcflow.inversion.methods.artur.half_quadratic import artur_steps
from mcflow.inversion.methods.artur.pipeline import ProfileInverter, TikhonovStage
from mcflow.inversion.methods.artur.variables import KEPT_STEPS
from mcflow.inversion.methods.interface import Choice, Observed
from mcflow.inversion.outliers import normalised_residuals
from mcflow.inversion.penalties import PENALTIES

#: The paper expects steep gradients between the first two radii, and above the third (its eq. 19). In R☉.
TACHOCLINE_BOTTOM = 0.6
TACHOCLINE_TOP = 0.8
SURFACE_LAYER_BOTTOM = 0.9


def diagnose(
    observed: Observed,
    inverter: ProfileInverter,
    scan: LambdaScan,
    stage: TikhonovStage,
    choice: Choice,
    solved: Results,
) -> Results:
    """Compute the arrays that help to judge one observed data set's edge-preserving inversion.

    ``stage`` holds the linear (Tikhonov) solution from which it started, and ``solved`` the final results for
    the settings in ``choice``. ``inverter`` holds the inversion's matrices and the erf fitter, and ``scan``
    scores the trial smoothing weights. Returns a dict with Tikhonov's formal errors and averaging kernels,
    those scores, χ² overall and near the tachocline, erf fits, and the profile at each iteration.
    """
    problem = inverter.problem
    omega = solved["omega"][0]
    of_tikhonov = observed.batch.once(
        (inverter, choice["lambda_strategy"]), lambda: _tikhonov_diagnostics(observed, inverter, scan, stage)
    )

    # The residuals' degrees of freedom are those of Tikhonov's solution, since ARTUR's is not linear.
    filter_factors = problem.gains(stage.lam) * problem.singular
    freedom = problem.size - problem.order - filter_factors.sum()

    # A good δ changes Tikhonov's profile where steep gradients are expected, and nowhere else.
    r = observed.design.forward.radius
    is_steep = ((r > TACHOCLINE_BOTTOM) & (r <= TACHOCLINE_TOP)) | (r > SURFACE_LAYER_BOTTOM)
    squared_change = (omega - stage.results["tikhonov_omega"][0]) ** 2

    # How much better the erf fits with a slope term than without.
    fits = _fit_with_each_slope(observed, omega)
    fit_chi2 = {slope: fit.chi2[0] for slope, fit in fits.items()}
    with_slope: Slope = "above"
    if inverter.fitter.slope == "everywhere" or "above" not in fits:
        with_slope = "everywhere"

    return {
        **of_tikhonov,
        **_parameters_by_slope(fits, prefix=""),
        **_history_of_steps(observed, inverter, stage, choice),
        "reduced_chi2": solved["chi2"] / freedom,
        "tachocline_chi2": _tachocline_chi2(observed, omega),
        "change_inside": _mean_or_nan(squared_change[is_steep]),
        "change_outside": _mean_or_nan(squared_change[~is_steep]),
        "fit_chi2_by_slope": np.array(list(fit_chi2.values())),
        "slope_gain": fit_chi2["none"] - fit_chi2[with_slope],
        "weight": PENALTIES[choice["penalty"]].weight(of_tikhonov["gradient"] / choice["delta"]),
    }


def _tikhonov_diagnostics(
    observed: Observed, inverter: ProfileInverter, scan: LambdaScan, stage: TikhonovStage
) -> Results:
    """Compute the diagnostics of an observed data set that need only its linear (Tikhonov) solution.

    ``stage`` holds that solution, and ``inverter`` the inversion's matrices. Returns a dict of arrays: the
    trial smoothing weights in ``scan`` and their scores, and the profile's formal errors, averaging kernels,
    derivative, erf fits and χ² near the tachocline.
    """
    omega = stage.results["tikhonov_omega"][0]
    y_to_profile = inverter.problem.tikhonov_map(stage.lam[0])
    return {
        **_parameters_by_slope(_fit_with_each_slope(observed, omega), prefix="tikhonov_"),
        "lambda_trial": scan.trials.lam,
        "lambda_score": np.concatenate([score(scan) for score in CRITERIA.values()]),
        "tikhonov_sigma": np.linalg.norm(y_to_profile, axis=0),
        "averaging_kernel": y_to_profile.T @ observed.design.cell_means / observed.batch.scale,
        "gradient": _derivative_at_midpoints(observed.design.forward.radius, omega, inverter.problem.order),
        "tikhonov_tachocline_chi2": _tachocline_chi2(observed, omega),
    }


def _history_of_steps(
    observed: Observed, inverter: ProfileInverter, stage: TikhonovStage, choice: Choice
) -> Results:
    """Record how an observed profile, its fitted width and its χ² change during ARTUR's iteration.

    The half-quadratic iteration of Corbard et al. (1999) is run here, whichever solver gave the result. It
    starts from Tikhonov's solution ``stage``. ``choice`` gives the settings "penalty" and "delta", the
    gradient above which edges are kept. ``inverter`` holds the inversion's matrices and the erf fitter.

    Returns "omega_by_step", "width_by_step", "chi2_by_step" and "tachocline_chi2_by_step". Each has a row for
    each iteration that is stored (`KEPT_STEPS`), and NaN after the last.
    """
    problem = inverter.problem
    steps = artur_steps(problem, stage.data, stage.lam, choice["delta"], PENALTIES[choice["penalty"]])
    path = np.array([u[0].copy() for u, _ in steps])

    # The last step takes the place of the first kept step that is not before it.
    last_step = len(path)
    kept_count = np.searchsorted(KEPT_STEPS, last_step) + 1
    step_numbers = np.minimum(KEPT_STEPS[:kept_count], last_step)
    u = path[step_numbers - 1]

    # Treat the steps as a batch, each with the same data.
    data = stage.data[np.zeros(len(u), int)]
    omega = problem.profile(data, u)
    return {
        "omega_by_step": _pad_to_kept_steps(omega),
        "width_by_step": _pad_to_kept_steps(inverter.fitter(omega).width),
        "chi2_by_step": _pad_to_kept_steps(problem.chi2(data, u)),
        "tachocline_chi2_by_step": _pad_to_kept_steps(_tachocline_chi2(observed, omega)),
    }


def _pad_to_kept_steps(values: Floats) -> Floats:
    """Pad the first axis with NaN, to one entry for each stored step of the iteration (`KEPT_STEPS`)."""
    padded = np.full((len(KEPT_STEPS), *values.shape[1:]), np.nan)
    padded[: len(values)] = values
    return padded


def _fit_with_each_slope(observed: Observed, omega: Floats) -> dict[Slope, ErfFit]:
    """Fit an erf to one rotation profile ``omega`` (points,), with and without a term linear in r.

    That term acts nowhere ("none"), "above" 0.7 R☉, or "everywhere". ``observed`` holds a fitter for each of
    these that the fitted radii allow. Returns the fits under those names.
    """
    return {slope: fitter(omega[None]) for slope, fitter in observed.fitters.items()}


def _parameters_by_slope(fits: dict[Slope, ErfFit], prefix: str) -> Results:
    """Regroup several erf fits of one profile into a dict with an array for each parameter.

    The ``fits`` differ in where a slope, a term linear in r, is added to the erf. Each array has one value
    for each fit, and a name like "{prefix}width_by_slope".
    """
    results = {}
    for name in PARAMETERS:
        results[f"{prefix}{name}_by_slope"] = np.concatenate([getattr(fit, name) for fit in fits.values()])
    return results


def _derivative_at_midpoints(radius: Floats, omega: Floats, order: int) -> Floats:
    """Differentiate the profile ``omega`` on the grid ``radius``, ``order`` (1 or 2) times.

    Returns the derivative midway between the grid's points, shape (points − 1,).
    """
    operator, _ = derivative_operator(radius, order)
    derivative = operator @ omega
    if order == 1:
        return derivative

    # A second derivative lies on the inner points themselves, so neighbours are averaged.
    return np.convolve(np.pad(derivative, 1, mode="edge"), [0.5, 0.5], mode="valid")


def _tachocline_chi2(observed: Observed, omega: Floats) -> Floats:
    """Compute χ² per mode of the ``observed`` modes that turn between 0.6 and 0.8 R☉.

    There is one value for each of the profiles ``omega``, which have shape (..., points).
    """
    turns_there = (observed.depth >= TACHOCLINE_BOTTOM) & (observed.depth <= TACHOCLINE_TOP)
    residuals = normalised_residuals(observed.design, observed.values, omega, turns_there)
    return _mean_or_nan(residuals**2) / observed.batch.scale**2


def _mean_or_nan(values: Floats) -> Floats:
    """The mean along the last axis. If that axis is empty it is NaN, without NumPy's warning."""
    count = values.shape[-1]
    return values.sum(axis=-1) / (count if count else np.nan)
