"""Array types. Matrices of row values have one row per column of data: shape (columns, rows)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""Double precision throughout, which NumPy's own annotations do not always promise."""
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Singles = NDArray[np.float32]
