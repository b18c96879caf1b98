"""Whether the tachocline's parameters are the same at every epoch, within their calibrated errors."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, ndtri

from mcflow.analysis.flags import FAILED, SERIOUS


def constancy(inversion: xr.Dataset, calibration: xr.Dataset) -> dict[str, Any]:
    """χ² about the best constant, the epochs that count, and the p-value, for the jump, r_c and the width.

    An epoch with a serious flag is left out, but one with no significant jump still counts for the jump.
    """
    status = inversion.status.variable
    sound = (status & SERIOUS.value) == 0
    has_jump = (status & FAILED.value) == 0
    tests = {
        "jump": (_scatter(inversion, "jump", has_jump), has_jump),
        "r_c": (_scatter(inversion, "r_c", sound), sound),
        "width": (_width_scatter(inversion, calibration, sound), sound),
    }
    dims = [dim for dim in status.dims if dim != "epoch"]
    chi2 = np.stack([scatter.transpose(*dims).values for scatter, _ in tests.values()], axis=-1)
    epochs = np.stack([used.sum("epoch").transpose(*dims).values for _, used in tests.values()], axis=-1)
    chi2 = np.where(epochs > 1, chi2, np.nan)
    return {
        "tested": ("tested", np.array(list(tests), dtype=object)),
        "constancy_chi2": ([*dims, "tested"], chi2),
        "constancy_epochs": ([*dims, "tested"], epochs),
        "constancy_p": ([*dims, "tested"], chdtrc(np.maximum(epochs - 1, 1), chi2)),
    }


def noise_of(inversion: xr.Dataset, name: str) -> xr.DataArray:
    """The part of a parameter's error that differs from one epoch to the next."""
    return inversion.get(f"{name}_spread", inversion[f"{name}_error"])


def _scatter(inversion: xr.Dataset, name: str, used: xr.Variable) -> xr.Variable:
    value, error = inversion[f"{name}_fit"].variable, noise_of(inversion, name).variable
    weight = used / error.where(error > 0) ** 2
    mean = (weight * value).sum("epoch") / weight.sum("epoch")
    return (weight * (value - mean) ** 2).sum("epoch")


def _width_scatter(inversion: xr.Dataset, calibration: xr.Dataset, used: xr.Variable) -> xr.Variable:
    """Fitted widths are far from Gaussian: each becomes the normal score of its rank in the simulated."""
    simulated = calibration.width_fit.sortby("width").variable.load()
    observed = inversion.width_fit.variable.astype(np.float32)  # as the simulated ones were rounded
    rank = ((simulated < observed).sum("realization") + (simulated <= observed).sum("realization") + 1) / 2
    score = rank.copy(data=ndtri(rank.values / (simulated.sizes["realization"] + 1))) * used
    # Between two simulated widths the scores are linear, so the least χ² there has a closed form.
    start = score.isel(width=slice(-1))
    change = score.isel(width=slice(1, None)) - score.isel(width=slice(-1))
    share = (-(start * change).sum("epoch") / ((change**2).sum("epoch") + 1e-300)).clip(0, 1)
    return ((start + share * change) ** 2).sum("epoch").min("width")
