"""What the paper looks at to judge an inversion of observed data, and to choose δ."""

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.discretize import derivative_operator
from mcflow.inversion.erf import PARAMETERS, Slope
from mcflow.inversion.erf_fit.fitter import Fit
from mcflow.inversion.lambdas import CRITERIA, Scan
from mcflow.inversion.methods.artur.half_quadratic import artur_steps
from mcflow.inversion.methods.artur.pipeline import Inverter, Start
from mcflow.inversion.methods.artur.variables import KEPT_STEPS
from mcflow.inversion.methods.interface import Choice, Observed
from mcflow.inversion.outliers import residuals
from mcflow.inversion.penalties import PENALTIES


def diagnose(
    observed: Observed, inverter: Inverter, scan: Scan, start: Start, choice: Choice, solved: Results
) -> Results:
    """ARTUR's ``diagnostics``, for the data set that gave ``solved``."""
    problem, r = inverter.problem, observed.design.forward.radius
    first = observed.batch.once(
        (inverter, choice["lambda_strategy"]), lambda: _of_tikhonov(observed, inverter, scan, start)
    )
    omega = solved["omega"][0]
    freedom = problem.size - problem.order - (problem.gains(start.lam) * problem.singular).sum()
    steep = ((r > 0.6) & (r <= 0.8)) | (r > 0.9)  # the paper's eq. 19
    change, fits = (omega - start.results["tikhonov_omega"][0]) ** 2, _fits(observed, omega)
    misfits = {slope: fit.chi2[0] for slope, fit in fits.items()}
    sloped = "everywhere" if inverter.fitter.slope == "everywhere" or "above" not in fits else "above"
    return (
        first
        | _by_slope(fits, "")
        | _of_steps(observed, inverter, start, choice)
        | {
            "reduced_chi2": solved["chi2"] / freedom,
            "tachocline_chi2": _tachocline_chi2(observed, omega),
            "change_inside": _mean(change[steep]),
            "change_outside": _mean(change[~steep]),
            "fit_chi2_by_slope": np.array(list(misfits.values())),
            "slope_gain": misfits["none"] - misfits[sloped],  # type: ignore[index]
            "weight": PENALTIES[choice["penalty"]].weight(first["gradient"] / choice["delta"]),
        }
    )


def _of_tikhonov(observed: Observed, inverter: Inverter, scan: Scan, start: Start) -> Results:
    omega, solution = start.results["tikhonov_omega"][0], inverter.problem.tikhonov_map(start.lam[0])
    return _by_slope(_fits(observed, omega), "tikhonov_") | {
        "lambda_trial": scan.trials.lam,
        "lambda_score": np.concatenate([score(scan) for score in CRITERIA.values()]),
        "tikhonov_sigma": np.linalg.norm(solution, axis=0),
        "averaging_kernel": solution.T @ observed.design.cell_means / observed.batch.scale,
        "gradient": _gradient(observed.design.forward.radius, omega, inverter.problem.order),
        "tikhonov_tachocline_chi2": _tachocline_chi2(observed, omega),
    }


def _of_steps(observed: Observed, inverter: Inverter, start: Start, choice: Choice) -> Results:
    """The paper's own iteration, whichever solver gave the result. NaN follows its last step."""
    problem, data = inverter.problem, start.data
    steps = artur_steps(problem, data, start.lam, choice["delta"], PENALTIES[choice["penalty"]])
    path = np.array([u[0].copy() for u, _ in steps])
    kept = path[np.minimum(KEPT_STEPS[: np.searchsorted(KEPT_STEPS, len(path)) + 1], len(path)) - 1]
    repeated = data[np.zeros(len(kept), int)]
    omega = problem.profile(repeated, kept)

    def padded(values: Floats) -> Floats:
        full = np.full((len(KEPT_STEPS), *values.shape[1:]), np.nan)
        full[: len(values)] = values
        return full

    return {
        "omega_by_step": padded(omega),
        "width_by_step": padded(inverter.fitter(omega).width),
        "chi2_by_step": padded(problem.chi2(repeated, kept)),
        "tachocline_chi2_by_step": padded(_tachocline_chi2(observed, omega)),
    }


def _fits(observed: Observed, omega: Floats) -> dict[Slope, Fit]:
    return {slope: fitter(omega[None]) for slope, fitter in observed.fitters.items()}


def _by_slope(fits: dict[Slope, Fit], prefix: str) -> Results:
    return {
        f"{prefix}{name}_by_slope": np.concatenate([getattr(fit, name) for fit in fits.values()])
        for name in PARAMETERS
    }


def _gradient(radius: Floats, omega: Floats, order: int) -> Floats:
    """Between the grid's points. A second derivative lies on them, and is averaged."""
    values = derivative_operator(radius, order)[0] @ omega
    return values if order == 1 else np.convolve(np.pad(values, 1, mode="edge"), [0.5, 0.5], mode="valid")


def _tachocline_chi2(observed: Observed, omega: Floats) -> Floats:
    turning = (observed.depth >= 0.6) & (observed.depth <= 0.8)
    return _mean(residuals(observed.design, observed.values, omega, turning) ** 2) / observed.batch.scale**2


def _mean(values: Floats) -> Floats:
    """Along the last axis; NaN if that is empty."""
    return values.sum(axis=-1) / (values.shape[-1] or np.nan)
