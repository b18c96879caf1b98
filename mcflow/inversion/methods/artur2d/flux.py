"""The step of the flux in the primal–dual Newton method, which has to keep it inside its bounds.

The flux p = t b(t) of a convex penalty lies between −bound and +bound. `mcflow.inversion.flux` states
the rule for its step, and this module carries it out on whole arrays.
"""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.flux import MIN_STEP_SHARE, flux_change_limits

#: This keeps a division finite where the flux is on its bound.
TINY = 1e-300


def advance_flux(flux: Floats, change: Floats, bound: float) -> Floats:
    """Add as much of a Newton step's ``change`` to the flux as keeps it strictly within ±``bound``.

    The flux is the primal–dual method's estimate of φ′ / 2, half the penalty function's slope, at each radius
    and latitude. Both arrays, and the new flux that is returned, have shape (batch, derivatives × latitudes).
    """
    # Each value may go only part of the way to either bound.
    least_change, greatest_change = flux_change_limits(flux, bound)

    # Find how many times too long each data set's change is, at the place where it is worst.
    overshoot = np.maximum(change / (least_change - TINY), change / (greatest_change + TINY))
    worst_overshoot = overshoot.max(axis=1, keepdims=True)

    # Shorten the whole change, but only so far. Clip the values that are still too large.
    shortened = change / np.clip(worst_overshoot, 1, 1 / MIN_STEP_SHARE)
    return flux + np.clip(shortened, least_change, greatest_change)
