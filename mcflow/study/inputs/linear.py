"""A linear problem of the user's own, given as arrays."""

import hashlib
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.variables import Units
from mcflow.study.inputs.records import SOLAR
from mcflow.study.inputs.small_tables import checked_covariance

MAX_BYTES = 2**30
MIN_DATA = 4


@dataclass(frozen=True)
class LinearProblem:
    """dataᵢ = ∫ kernelᵢ(x) f(x) dx ± sigmaᵢ. A study of simulations needs no ``data``."""

    name: str
    x: Floats
    kernel: Floats
    data: Floats | None
    sigma: Floats
    covariance: Floats | None
    units: Units

    @classmethod
    def from_arrays(cls, arrays: Mapping[Any, Any], name: str = "the problem") -> Self:
        """From a dict or a Dataset with x, kernel, data, and sigma or covariance; the units are optional."""
        missing = [key for key in ("x", "kernel") if key not in arrays]
        if missing or ("sigma" not in arrays and "covariance" not in arrays):
            raise McflowError(
                f"{name}: it lacks {', '.join(missing) or 'sigma'}; a linear problem has x, kernel, "
                "data, and sigma or covariance"
            )
        x = _array(arrays, "x", name, (None,))
        if len(x) < 2 or (np.diff(x) <= 0).any():
            raise McflowError(f"{name}: x must rise, over two points or more")
        kernel = _array(arrays, "kernel", name, (None, len(x)))
        size = len(kernel)
        if size < MIN_DATA:
            raise McflowError(f"{name}: {size} kernels are too few; an inversion needs {MIN_DATA}")
        covariance = None
        if "covariance" in arrays:
            covariance = checked_covariance(_array(arrays, "covariance", name, (None, None)), size, name)
        sigma = (
            np.sqrt(np.diag(covariance)) if covariance is not None else _array(arrays, "sigma", name, (size,))
        )
        if (sigma <= 0).any():
            raise McflowError(f"{name}: sigma[{sigma.argmin()}] = {sigma.min():g}; errors must be positive")
        data = _array(arrays, "data", name, (size,)) if "data" in arrays else None
        units = (str(np.asarray(arrays.get(*entry))) for entry in (("units", "1"), ("x_units", SOLAR.radius)))
        return cls(name, x, kernel, data, sigma, covariance, Units(*units))

    @classmethod
    def from_file(cls, path: Path) -> Self | None:
        """From a file that ``numpy.savez`` wrote; None for any other kind of file."""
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
    def digest(self) -> str:
        return digest_of(
            *(
                part
                for part in (self.x, self.kernel, self.data, self.sigma, self.covariance)
                if part is not None
            )
        )


def digest_of(*arrays: Any) -> str:
    """The SHA-256 of some arrays' values."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()


def _array(arrays: Mapping[Any, Any], key: str, name: str, shape: tuple[int | None, ...]) -> Floats:
    try:
        array = np.asarray(arrays[key]).astype(float, casting="same_kind")
    except (ValueError, TypeError):
        raise McflowError(f"{name}: {key} is not an array of real numbers") from None
    if key == "sigma" and array.ndim == 0:
        array = np.full(shape[0] or 0, array)
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        expected = ", ".join("any" if n is None else str(n) for n in shape)
        raise McflowError(f"{name}: {key} has shape {array.shape}, where ({expected}) belongs")
    if not np.isfinite(array).all():
        raise McflowError(f"{name}: {key}{np.argwhere(~np.isfinite(array))[0].tolist()} is not finite")
    return array
