"""Array types. Matrices of row values have one row per column of data: shape (columns, rows)."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
