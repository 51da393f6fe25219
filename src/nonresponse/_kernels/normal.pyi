from nonresponse.arrays import Floats, Ints

def condition(
    center: Floats,
    covariance: Floats,
    precision: Floats,
    ridge: float,
    seen: Ints,
    unseen: Ints,
    size: int,
) -> tuple[Floats, Floats, Floats]: ...
def conditional_mean(
    values: Floats,
    seen: Ints,
    unseen: Ints,
    slopes: Floats,
    shift: Floats,
    size: int,
    start: int,
    stop: int,
) -> Floats: ...
