from nonresponse.arrays import Floats, Ints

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
def pattern_chances(
    model: Layout, gamma: Floats, each: Floats, complete: Floats, start: int, stop: int
) -> None: ...
def pattern_leverage(model: Layout, gamma: Floats, root: Floats) -> Floats: ...
