"""A linear problem of the user's own, given as arrays."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.variables import Units
from mcflow.study.inputs.origin import digest_of
from mcflow.study.inputs.records import SOLAR_UNITS
from mcflow.study.inputs.small_tables import check_covariance

#: A file of arrays may unzip to this size at most.
MAX_BYTES = 2**30
#: An inversion needs at least so many data.
MIN_DATA = 4
#: The rows of a matrix that averages sum to within this factor of 1.
AVERAGING_FACTOR = 2
#: Sums and integrals that are within this fraction of each other give much the same profile.
HARMLESS_DIFFERENCE = 0.05


def is_linear_problem(arrays: Mapping[Any, Any]) -> bool:
    """Whether a dict or a Dataset is meant as a linear problem, and not as modes or a solar model."""
    if "kernel" in arrays:
        return True
    is_about_the_sun = any(name in arrays for name in ("l", "n", "a", "a1", "frequency", "density"))
    return not is_about_the_sun


@dataclass(frozen=True)
class LinearProblem:
    """The problem of finding f from dataᵢ = ∫ kernelᵢ(x) f(x) dx ± sigmaᵢ.

    Attributes
    ----------
    name
        What messages call it.
    x : (points,)
        Strictly rising.
    kernel : (size, points)
    data : (size,) or None
        A study of simulations needs none.
    sigma : (size,)
    covariance : (size, size) or None
        Of the data's errors, if they are not independent.
    units
        Those of f and of x.
    """

    name: str
    x: Floats
    kernel: Floats
    data: Floats | None
    sigma: Floats
    covariance: Floats | None
    units: Units

    @classmethod
    def from_arrays(cls, arrays: Mapping[Any, Any], name: str = "the problem") -> Self:
        """Check the user's ``arrays``, and make of them the problem data = ∫ kernel · f dx + noise.

        The dict or Dataset needs "x" (points,), "kernel" (data, points), and the errors as "sigma" or
        "covariance". "data", "units" (of f) and "x_units" are optional. Error messages begin with ``name``.
        """
        missing = [key for key in ("x", "kernel") if key not in arrays]
        if missing or ("sigma" not in arrays and "covariance" not in arrays):
            raise McflowError(
                f"{name}: it lacks {', '.join(missing) or 'sigma'}; a linear problem has x, kernel, "
                "data, and sigma or covariance. `mcflow.artur` takes a matrix in place of kernels."
            )

        x = _checked_array(arrays, "x", name, (None,))
        if len(x) < 2 or (np.diff(x) <= 0).any():
            raise McflowError(f"{name}: x must rise, over two points or more")

        kernel = _checked_array(arrays, "kernel", name, (None, len(x)))
        size = len(kernel)
        if size < MIN_DATA:
            raise McflowError(f"{name}: {size} kernels are too few; an inversion needs {MIN_DATA}")

        sigma, covariance = _checked_errors(arrays, name, size)
        data = _checked_array(arrays, "data", name, (size,)) if "data" in arrays else None

        profile_units = str(np.asarray(arrays.get("units", "1")))
        x_units = str(np.asarray(arrays.get("x_units", SOLAR_UNITS.radius)))
        return cls(name, x, kernel, data, sigma, covariance, Units(profile_units, x_units))

    @classmethod
    def from_file(cls, path: Path) -> Self | None:
        """Read a problem from a file that ``numpy.savez`` wrote. Return None for any other kind of file."""
        if not path.is_file() or not zipfile.is_zipfile(path):
            return None
        try:
            with zipfile.ZipFile(path) as archive:
                members = archive.infolist()
            if not all(member.filename.endswith(".npy") for member in members):
                return None
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise ValueError(f"larger than the limit of {MAX_BYTES // 2**20} MiB after unzipping")
            with np.load(path, allow_pickle=False) as file:
                arrays = dict(file)
        except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile) as error:
            raise McflowError(f"{path}: cannot be read as arrays of numbers: {error}") from None
        return cls.from_arrays(arrays, str(path))

    @property
    def doubts(self) -> list[str]:
        """A list with one warning if the user seems to have given a matrix in place of kernels; else [].

        The data are taken as ∫ kernel · f dx. Rows whose sums are near 1, while their integrals are not,
        suggest that kernel @ f was meant.
        """
        typical_sum = np.median(np.abs(self.kernel.sum(axis=1)))
        typical_integral = np.median(np.abs(np.trapezoid(self.kernel, self.x)))
        if not 1 / AVERAGING_FACTOR < typical_sum < AVERAGING_FACTOR or not typical_integral:
            return []

        factor = typical_sum / typical_integral
        sums_are_nearer_1 = abs(np.log(typical_sum)) < abs(np.log(typical_integral))
        if not sums_are_nearer_1 or abs(factor - 1) < HARMLESS_DIFFERENCE:
            return []
        return [
            f"{self.name}: kernel looks like a matrix: its rows sum to about {typical_sum:.3g}, but "
            f"integrate over x to {typical_integral:.3g}. A datum is taken as ∫ kernel · f dx, so if data = "
            f"kernel @ f, the profile comes out {factor:.3g} times its true size. `mcflow.artur` takes such "
            "a matrix."
        ]

    @property
    def digest(self) -> str:
        """The SHA-256 of all the problem's numbers."""
        arrays = (self.x, self.kernel, self.data, self.sigma, self.covariance)
        return digest_of(*(array for array in arrays if array is not None))


def _checked_errors(arrays: Mapping[Any, Any], problem_name: str, size: int) -> tuple[Floats, Floats | None]:
    """Read and check the errors of ``size`` data from the "covariance" or "sigma" of ``arrays``.

    Returns the standard errors, shape (size,), and the covariance or None. A covariance overrides sigma.
    Error messages begin with ``problem_name``.
    """
    if "covariance" in arrays:
        covariance = _checked_array(arrays, "covariance", problem_name, (None, None))
        check_covariance(covariance, size, problem_name)
        return np.sqrt(np.diag(covariance)), covariance

    sigma = _checked_array(arrays, "sigma", problem_name, (size,))
    if (sigma <= 0).any():
        raise McflowError(
            f"{problem_name}: sigma[{sigma.argmin()}] = {sigma.min():g}; errors must be positive"
        )
    return sigma, None


def _checked_array(
    arrays: Mapping[Any, Any], key: str, problem_name: str, shape: tuple[int | None, ...]
) -> Floats:
    """Return ``arrays[key]`` as finite floats of the given shape, in which None allows any length.

    A single number for sigma stands for the error of every datum.
    """
    try:
        array = np.asarray(arrays[key]).astype(float, casting="same_kind")
    except (ValueError, TypeError):
        raise McflowError(f"{problem_name}: {key} is not an array of real numbers") from None
    if key == "sigma" and array.ndim == 0:
        array = np.full(shape[0] or 0, array)

    has_shape = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not has_shape:
        expected = ", ".join("any" if wanted is None else str(wanted) for wanted in shape)
        raise McflowError(f"{problem_name}: {key} has shape {array.shape}, where ({expected}) belongs")

    if not np.isfinite(array).all():
        first_bad = np.argwhere(~np.isfinite(array))[0].tolist()
        raise McflowError(f"{problem_name}: {key}{first_bad} is not finite")
    return array
