"""Arrays in temporary files, since the simulated maps of a long series do not fit in memory."""

import math
import shutil
import tempfile
import weakref
from typing import Any

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError


class ScratchArray:
    """An array of floats in a nameless temporary file, which goes when the array does.

    The file is mapped anew for each access, so that the process holds only the part that it asks for.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        """Make an array of zeros of this ``shape``. Raises McflowError if the disk has no room for it."""
        size = math.prod(shape) * np.dtype(float).itemsize
        folder = tempfile.gettempdir()
        if size > shutil.disk_usage(folder).free:
            raise McflowError(
                f"{folder}: it has no room for {size / 1e9:.2g} GB of simulations. Set TMPDIR to another "
                "folder, or select a part of the store."
            )
        self.shape = shape
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.truncate(size)

    def __getitem__(self, key: Any) -> Floats:
        """Read the part of the array that the NumPy index ``key`` selects."""
        return np.array(np.memmap(self._file, float, "r", shape=self.shape)[key])

    def __setitem__(self, key: Any, values: Floats) -> None:
        """Write ``values`` to the part of the array that the NumPy index ``key`` selects."""
        np.memmap(self._file, float, "r+", shape=self.shape)[key] = values
