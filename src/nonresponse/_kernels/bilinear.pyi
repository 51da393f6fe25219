from nonresponse.arrays import Floats, Ints

def products(
    values: Floats, index: Ints, start: int, stop: int, left: Floats, right: Floats, shift: Floats
) -> Floats: ...
