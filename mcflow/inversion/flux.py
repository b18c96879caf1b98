"""The rule that keeps the flux inside its bounds, for Newton's method in one dimension and in two.

The flux p = φ′(t) / 2 of a convex penalty lies between −bound and +bound; see `penalties`. The primal–dual
Newton method treats p as an unknown of its own, with one value for each derivative t of a profile. It starts
at `INITIAL_FLUX_SHARE` of φ′(t) / 2. When a Newton step asks for a change Δp, then for each data set:

1. Each p may go at most `MAX_APPROACH` of the way to the bound that it moves towards: `flux_change_limits`.
2. All of Δp is multiplied by the largest share, up to 1, that keeps every p within its limits, but by no
   less than `MIN_STEP_SHARE`.
3. Whatever still exceeds a limit is clipped.

The solvers of `methods.artur` and `methods.artur2d` each carry out steps 2 and 3 themselves: one inside a
compiled loop over SIMD lanes, and the other on whole arrays.
"""

from typing import Any

INITIAL_FLUX_SHARE = 0.4
MAX_APPROACH = 0.85
MIN_STEP_SHARE = 0.3


def flux_change_limits(flux: Any, bound: float) -> tuple[Any, Any]:
    """Return the lowest and the highest change that one Newton step may make to each ``flux``.

    The flux is the primal–dual method's estimate of φ′ / 2, half the slope of the penalty function, and must
    stay within ±``bound``. It may go `MAX_APPROACH` of the way to either bound. ``flux`` is an array, or a
    SIMD vector in compiled code.
    """
    lowest = -MAX_APPROACH * (bound + flux)
    highest = MAX_APPROACH * (bound - flux)
    return lowest, highest
