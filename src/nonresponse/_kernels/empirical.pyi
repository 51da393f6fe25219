from nonresponse.arrays import Floats

def empirical_pass(
    moments: Floats, weight: Floats, multiplier: Floats, floor: float, slope: Floats
) -> tuple[float, Floats, Floats]: ...
