"""Names for the array types in annotations, and the size of a page of realizations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

#: Arrays by the names that stores give them. The first axis runs over the data sets of a batch.
Results = dict[str, NDArray]

#: Realizations are drawn, and multiplied by matrices, in groups of this many, which are called pages. A batch
#: starts at the start of a page. So a realization has the same place in its page, and the same result to
#: the last bit, however the work is divided.
PAGE = 64
