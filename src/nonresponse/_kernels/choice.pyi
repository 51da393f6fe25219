from nonresponse.arrays import Floats

def choice_odds(
    utility: Floats, table: Floats, reach: float, nodes: Floats, widths: Floats
) -> tuple[Floats, Floats, Floats]: ...
