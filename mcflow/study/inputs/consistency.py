"""Whether the data, the model and any supplied kernels belong together, judged by their frequencies."""

import math
from functools import partial

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels, StructureKernels, available_kernels, model_kernels

#: A solar model's frequencies are within 0.5% of the Sun's. A median difference above this gets a warning.
DOUBTFUL_DIFFERENCE = 0.01
#: At most so many of the supplied kernels have their frequencies compared with the model's.
SAMPLED_MODES = 50


def compare_frequencies(
    frequency: Floats,
    expected: Floats,
    l: Ints,
    n: Ints,
    *,
    subject: str,
    reference: str,
    tolerance: float,
    strict: bool = True,
) -> list[str]:
    """Compare the frequencies of modes (l, n) with the expected ones, and return a warning if they differ.

    Frequencies are in µHz, and a mode is ignored if either is NaN. The list has one message at most.

    Parameters
    ----------
    subject, reference
        What the messages call the sources of ``frequency`` and of ``expected``.
    tolerance
        The largest acceptable relative difference.
    strict
        Whether a median difference above ``tolerance`` raises an error.
    """
    compared = np.flatnonzero(np.isfinite(frequency / expected))
    if not len(compared):
        return []
    differences = np.abs(frequency / expected - 1)[compared]
    median = np.median(differences)

    worst = compared[differences.argmax()]
    example = (
        f"l = {l[worst]}, n = {n[worst]} is at {frequency[worst]:,.0f} µHz, against {expected[worst]:,.0f}"
    )
    finding = (
        f"{subject}: the frequencies differ from those of {reference} by a median of {median:.1%} "
        f"({example})."
    )

    # Most of the modes differ: the model does not suit the data.
    if strict and median > tolerance:
        raise McflowError(
            f"{finding} They are not of the same star, or n is numbered differently. If that is intended, "
            f"raise model.frequency_tolerance from {tolerance:g}."
        )
    if median > DOUBTFUL_DIFFERENCE:
        return [
            f"{finding} A model of the same star is within {DOUBTFUL_DIFFERENCE:.0%}, so the inferred radii "
            "may be wrong."
        ]

    # A few modes differ: they are probably mislabelled.
    far_count = np.count_nonzero(differences > tolerance)
    if far_count:
        return [
            f"{subject}: {far_count:,} of {len(compared):,} frequencies are over {tolerance:.0%} from those "
            f"of {reference} ({example}). Check their l and n."
        ]
    return []


def check_supplied_kernels(
    kernels: Kernels, path: PathOrMemory, model: SolarModel, tolerance: float
) -> list[str]:
    """Check that the user's ``kernels``, read from ``path``, suit the solar ``model``.

    A sample of their frequencies is compared with the model's, and a list of at most one warning is returned.
    A median relative difference above ``tolerance`` is an error if the user named the model. With the
    built-in Sun it is only a warning, since nobody chose that to go with these kernels.
    """
    sample = slice(None, None, math.ceil(len(kernels.l) / SAMPLED_MODES))
    l = kernels.l[sample]
    n = kernels.n[sample]
    computed = available_kernels(partial(model_kernels, model), l, n)
    return compare_frequencies(
        kernels.frequency[sample],
        frequencies_of(computed, l, n),
        l,
        n,
        subject=str(path),
        reference=model.name,
        tolerance=tolerance,
        strict=not model.builtin,
    )


def frequencies_of(kernels: Kernels | StructureKernels | None, l: Ints, n: Ints) -> Floats:
    """The model frequency in µHz of each mode (l, n), or NaN for a mode that is not among the kernels."""
    if kernels is None:
        return np.full(len(l), np.nan)
    rows = mode_rows(kernels.l, kernels.n, l, n)
    return np.where(rows >= 0, kernels.frequency[rows], np.nan)
