"""Whether the data, the model and any given kernels belong together, judged by their frequencies."""

from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels, StructureKernels, available, mode_rows, model_kernels

#: A solar model is within 0.5% of the Sun. Past this share, a difference gets a warning.
DOUBTFUL = 0.01
#: So many of the given kernels are compared with the model's own.
SAMPLED = 50


def compare_frequencies(
    found: Floats,
    expected: Floats,
    l: Ints,
    n: Ints,
    place: str,
    source: str,
    tolerance: float,
    strict: bool = True,
) -> list[str]:
    """Warnings. If ``strict``, a median difference past ``tolerance`` is an error. NaN is passed over."""
    known = np.flatnonzero(np.isfinite(found / expected))
    if not len(known):
        return []
    shares = np.abs(found / expected - 1)[known]
    typical, worst = np.median(shares), known[shares.argmax()]
    example = f"l = {l[worst]}, n = {n[worst]} is at {found[worst]:,.0f} µHz, against {expected[worst]:,.0f}"
    said = f"{place}: the frequencies differ from those of {source} by a median of {typical:.1%} ({example})."
    if strict and typical > tolerance:
        raise McflowError(
            f"{said} They are not of the same star, or n is numbered otherwise. If that is meant, raise "
            f"model.frequency_tolerance from {tolerance:g}."
        )
    if typical > DOUBTFUL:
        return [f"{said} A model of the same star is within {DOUBTFUL:.0%}, so the radii found may be wrong."]
    if far := np.count_nonzero(shares > tolerance):
        return [
            f"{place}: {far:,} of {len(known):,} frequencies are over {tolerance:.0%} from those of {source} "
            f"({example}). Check their l and n."
        ]
    return []


def check_given_kernels(given: Kernels, path: Path, model: SolarModel, tolerance: float) -> list[str]:
    """The built-in Sun was not chosen to go with them, so it only gives a warning."""
    some = slice(None, None, -(-len(given.l) // SAMPLED))
    l, n = given.l[some], given.n[some]
    own = available(lambda l, n: model_kernels(model, l, n), l, n)
    return compare_frequencies(
        given.frequency[some],
        frequencies_of(own, l, n),
        l,
        n,
        str(path),
        model.name,
        tolerance,
        not model.builtin,
    )


def frequencies_of(kernels: Kernels | StructureKernels | None, l: Ints, n: Ints) -> Floats:
    """NaN for a mode that is not among the kernels."""
    if kernels is None:
        return np.full(len(l), np.nan)
    return np.append(kernels.frequency, np.nan)[mode_rows(kernels.l, kernels.n, l, n)]
