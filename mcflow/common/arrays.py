"""Names for the array types in annotations, and the unit in which realizations come."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

#: Arrays by the names that stores give them. The first axis is the batch.
Results = dict[str, NDArray]

#: Realizations come in pages. A batch starts on a page, so each keeps its place in its page.
PAGE = 64
