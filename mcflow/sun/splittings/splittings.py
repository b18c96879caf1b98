"""The content of a file of splittings, whatever its format was.

Rotation splits a mode (l, n) into the frequencies ν(m) = ν₀ + Σ aⱼ Pⱼ(m) for m = −l … l. The aⱼ are its
a-coefficients, and the odd ones measure the rotation. In Stanford's normalisation the polynomials Pⱼ are
orthogonal over m, and Pⱼ(l) = l.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.in_memory import PathOrMemory


@dataclass(frozen=True, eq=False)
class Splittings:
    """Rotational splittings, one row per mode (l, n), in sidereal nHz and Stanford's normalisation.

    Attributes
    ----------
    path, format, sha256
        The file, the format it was read as, and the hash of its unzipped bytes. Data in memory have no hash.
    l, n : (modes,)
        Degree and radial order.
    frequency : (modes,)
        In µHz; NaN if the file has none.
    line : (modes,)
        Where each mode is in the file, from 1; 0 in a mean of several files.
    coefficients, errors : (modes, N)
        a₁…a_N and their errors. Both are 0 where a coefficient is not determined.
    ready
        Whether the file gives "ready" splittings: one per mode, to be inverted as it is. The one column of
        `coefficients` is then that splitting, and not a₁.
    covariance : (modes, odd, odd) or None
        Of a₁, a₃, …, in nHz², where it is known; otherwise the errors count as independent.
    frequency_error : (modes,) or None
        In µHz, as the file has it, if it does.
    notes
        What the user should know about how the file was read.
    """

    path: PathOrMemory
    format: str
    sha256: str
    l: Ints
    n: Ints
    frequency: Floats
    line: Ints
    coefficients: Floats
    errors: Floats
    ready: bool = False
    covariance: Floats | None = None
    frequency_error: Floats | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of l, n, the frequencies, coefficients and errors, whatever the file's formatting."""
        frequency = np.nan_to_num(self.frequency)
        numbers = np.column_stack([self.l, self.n, frequency, self.coefficients, self.errors])
        canonical = np.ascontiguousarray(numbers + 0.0, "<f8")  # adding 0 turns −0 into 0
        heading = f"{numbers.shape} {self.ready}".encode()
        return hashlib.sha256(heading + canonical.data).hexdigest()

    @cached_property
    def summable(self) -> int:
        """How many of a₁, a₃, … the file gives before the first one that no mode has. At least 1."""
        some_mode_has = self.errors[:, ::2].any(axis=0)
        first_missing = int(np.append(some_mode_has, False).argmin())
        return max(1, first_missing)

    def up_to(self, count: int) -> Self:
        """A copy whose coefficients stop at the `count`-th odd one: at a₅ for a count of 3."""
        kept = slice(2 * count - 1)
        return replace(
            self, coefficients=self.coefficients[:, kept].copy(), errors=self.errors[:, kept].copy()
        )

    def odd_covariance(self, count: int) -> Floats:
        """The covariance of the first `count` odd coefficients, shape (modes, count, count), in nHz²."""
        if self.covariance is not None:
            return self.covariance[:, :count, :count]
        odd_errors = self.errors[:, : 2 * count : 2]
        return odd_errors[:, :, None] ** 2 * np.eye(count)

    def odd_correlation(self) -> Floats:
        """The correlation matrix of each mode's odd coefficients a₁, a₃, …, shape (modes, odd, odd).

        A coefficient that was not measured has 1 on the diagonal, and 0 elsewhere.
        """
        errors = self.errors[:, ::2]
        count = errors.shape[1]
        products = errors[:, :, None] * errors[:, None, :]
        independent = np.tile(np.eye(count), (len(errors), 1, 1))
        return np.divide(self.odd_covariance(count), products, out=independent, where=products > 0)
