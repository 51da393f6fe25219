from nonresponse.arrays import Floats, Ints

def glm_pass(
    values: Floats,
    index: Ints,
    start: int,
    y: Floats,
    offset: Floats | None,
    weight: Floats,
    beta: Floats,
    family: int,
    link: int,
    observed: bool,
) -> tuple[float, Floats, Floats]: ...
def glm_residuals(eta: Floats, y: Floats, family: int, link: int) -> Floats: ...
def glm_curve(eta: Floats, family: int, link: int) -> Floats: ...
def glm_approximate(
    mean: Floats,
    index: Ints,
    y: Floats,
    offset: Floats | None,
    beta: Floats,
    with_y: Floats,
    with_eta: Floats,
    low: float,
    high: float,
    family: int,
    link: int,
) -> Floats: ...
def glm_expectations(
    center: Floats,
    sd: Floats,
    y: Floats,
    nodes: Floats,
    rules: Floats,
    family: int,
    link: int,
    with_gain: bool,
) -> Floats: ...
def glm_probabilities(eta: Floats) -> Floats: ...
