from nonresponse.arrays import Floats, Ints

def centred_moments(values: Floats, center: Floats, start: int, weight: Floats) -> Floats: ...
def em_step(moments: Floats, sums: Floats, ridge: float) -> Floats: ...
def condition(
    center: Floats, covariance: Floats, ridge: float, observed: Ints, missing: Ints, size: int
) -> tuple[Floats, Floats, Floats]: ...
def conditional_mean(
    values: Floats,
    observed: Ints,
    missing: Ints,
    slopes: Floats,
    shift: Floats,
    size: int,
    start: int,
    stop: int,
) -> Floats: ...
