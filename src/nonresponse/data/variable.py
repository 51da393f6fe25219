"""One raw column, as numbers."""

from dataclasses import dataclass

from nonresponse.arrays import Floats


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the user's data, in the Sample's row order.

    `values` is NaN where missing. With `levels` (text, categorical, boolean) it holds positions
    in `levels`; otherwise the numbers themselves.
    """

    name: str
    values: Floats
    levels: tuple[object, ...] | None
