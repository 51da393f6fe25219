import numpy as np
from numpy.typing import NDArray

from nonresponse.arrays import Floats, Ints

def partial_likelihood(
    values: Floats,
    p: int,
    eta: Floats,
    weight: Floats,
    deaths: Floats,
    enter: Ints,
    leave: Ints,
    opens: NDArray[np.uint8],
    efron: bool,
) -> tuple[float, Floats, Floats, Floats]: ...
