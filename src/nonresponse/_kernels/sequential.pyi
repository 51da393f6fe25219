from nonresponse.arrays import Floats, Ints

def sequential_probability(
    values: Floats, index: Ints, edges: Ints, gamma: Floats, missing: Floats, start: int, stop: int
) -> Floats: ...
def sequential_contract(
    values: Floats,
    index: Ints,
    edges: Ints,
    gamma: Floats,
    missing: Floats,
    start: int,
    factor: Floats,
    left: Floats,
) -> Floats: ...
