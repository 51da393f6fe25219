import numpy as np
from numpy.typing import NDArray

from nonresponse.arrays import Floats, Ints, Singles

class Conditional:
    value: float
    def __init__(
        self,
        values: Floats,
        index: Ints,
        likelihood: Singles | None,
        codes: Singles,
        bins: NDArray[np.intc],
        weight: Floats,
        missing: Ints,
        edges: Ints,
        reach: Floats,
        precision: Floats,
        centre: Floats,
        mode: Floats,
        root: Floats,
        free_bins: bool,
    ) -> None: ...
    def evaluate(self, theta: Floats) -> tuple[float, Floats, Floats]: ...
    def fit(self, refresh: bool) -> bool: ...
    def draw(
        self,
        normal: Floats,
        uniform: Floats,
        tilt: Singles | None,
        tilted: Singles | None,
        donors: Ints,
    ) -> None: ...

class Placer:
    def __init__(
        self,
        values: Floats,
        center: Floats,
        scale: Floats,
        rows: Ints,
        direct: Ints,
        tables: Floats,
        products: Ints,
    ) -> None: ...
    def place(self, donors: Ints) -> None: ...

def likelihood_by_bin(
    values: Floats,
    fixed: Ints,
    others: Ints,
    numbers: Floats,
    y: Floats,
    family: int,
    scale: float,
    extra: Singles | None,
    out: Singles,
    add: bool,
) -> None: ...
