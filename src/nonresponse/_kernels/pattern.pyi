from nonresponse.arrays import Floats, Ints, Singles

class Layout:
    def __init__(
        self, values: Floats, index: Ints, edges: Ints, runs: Ints, n_complete: int
    ) -> None: ...

def pattern_pass(
    model: Layout,
    gamma: Floats,
    weight: Floats,
    floor: float,
    with_information: bool,
    start: int = 0,
    stop: int | None = None,
    coupled: bool = True,
) -> tuple[float, Floats, Floats]: ...
def pattern_tilted(
    model: Layout,
    gamma: Floats,
    weight: Floats,
    proportions: Floats,
    source: Ints,
    factors: Floats,
    out: Floats,
    complete: Floats,
    start: int,
    stop: int,
) -> tuple[Floats, Floats]: ...
def pattern_probabilities(
    model: Layout, gamma: Floats, each: Floats, complete: Floats, start: int, stop: int
) -> None: ...
def pattern_leverage(model: Layout, gamma: Floats, root: Floats) -> Floats: ...
def pattern_contract(
    model: Layout, each: Floats, factor: Floats, left: Floats, start: int, stop: int
) -> Floats: ...
def pattern_spread(
    model: Layout,
    gamma: Floats,
    own: Floats,
    each: Floats,
    weights: Floats,
    multiplier: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None: ...
def pattern_subtract(
    model: Layout,
    g: int,
    proportion: float,
    probability: Floats,
    weights: Floats,
    frequency: Floats,
    mean: Floats,
    out: Floats,
    start: int,
) -> Floats: ...
def pattern_shortfalls(
    model: Layout, gamma: Floats, weight: Floats, out: Singles, start: int, stop: int
) -> Singles: ...
