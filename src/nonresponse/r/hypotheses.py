"""Hypotheses in R's names for the terms, as `contrast` takes them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.estimates import Estimates
from nonresponse.r.formulas import Ask, InR
from nonresponse.r.names import Names


class Hypotheses(InR):
    """Each part is text, a row of multipliers, or the number of a function that R runs."""

    def __init__(self, ask: Ask, parts: Sequence[Mapping[str, Any]]) -> None:
        super().__init__(ask)
        self._parts = parts

    def of(self, estimates: Estimates, names: Names) -> list[Any]:
        def read(part: Mapping[str, Any]) -> Any:
            if "text" in part:
                return names.expression(part["text"])
            if "row" in part:
                return pd.Series(part["row"], estimates.names, float, part["label"])
            return lambda params: self._value(part["function_number"], params)

        return list(map(read, self._parts))

    def _value(self, number: int, params: pd.Series) -> pd.Series:
        reply = self.ask(function_number=number, theta=params.to_numpy())
        values = np.array(reply["values"], float)
        return pd.Series(values, reply["names"][: len(values)] if reply["names"][0] else None)
