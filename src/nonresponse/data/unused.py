"""Levels that occur only on rows which a fit does not use."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from nonresponse.data.frame import Amended, Frame
from nonresponse.data.values import UnusedLevelError, without_unused_levels
from nonresponse.data.variable import Variable
from nonresponse.findings import note

Made = TypeVar("Made")


class IncompleteLevelError(UnusedLevelError):
    """Only incomplete rows have the level, and the fit will ignore them."""


def without_unused(
    frame: Frame,
    sources: Mapping[str, Sequence[str]],
    attempt: Callable[[Frame], Made],
    kind: type[UnusedLevelError] = IncompleteLevelError,
) -> Made:
    """Repeat an attempt, each time with the level that stopped it set to missing.

    `sources` has the columns that each term is made from.
    """
    while True:
        try:
            return attempt(frame)
        except kind as unused:
            blanked = []
            for variable in map(frame.variable, sources.get(unused.term, [unused.term])):
                values = variable.values.copy()
                values[unused.rows] = np.nan
                if np.array_equal(values, variable.values, equal_nan=True):
                    raise
                blanked.append(
                    without_unused_levels(Variable(variable.name, values, variable.levels))
                )
            frame = Amended(frame, blanked)
            note(str(unused))
