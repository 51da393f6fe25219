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

    def label(self, value: float) -> str:
        """One of `values` as the user knows it."""
        return str(self.levels[int(value)]) if self.levels else f"{value:g}"
