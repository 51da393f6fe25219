"""R's formulas, as the R package describes them, written for our own parser.

R multiplies the formula out. A factor that is a bare column stays one; any other is evaluated by R
itself, through a function in the formula's scope, so that it means just what it means in R.
"""

import keyword
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.data.frame import Frame
from nonresponse.errors import InputError
from nonresponse.formula.terms import parse_terms
from nonresponse.formula.transforms import Contrasted, factor

Ask = Callable[[dict[str, Any]], Any]
"""Puts a request to R, and returns the answer."""


class InR:
    """A function that R runs. It can be pickled, but then not called."""

    def __init__(self, ask: Ask) -> None:
        self._ask: Ask | None = ask

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_ask": None}

    def ask(self, **request: Any) -> Any:
        if self._ask is None:
            raise InputError("This fit runs R code, which other processes cannot. Use n_jobs = 1.")
        return self._ask(request)


class Evaluator(InR):
    """Evaluates R's expression number `term`. What R learns, such as knots, is kept in `_state`."""

    __is_stateful_transform__ = True

    def __init__(self, ask: Ask) -> None:
        super().__init__(ask)
        self.__titles__: dict[str, str] = {}

    def __call__(self, *columns: Any, _state: dict[str, Any], term: int = 0, **options: Any) -> Any:
        if not term:  # factor() in a formula that was written in Python
            return factor(*columns, **options)
        data = pd.DataFrame({column.name: column for column in columns})
        reply = self.ask(term=term, data=data, learned=_state.get("learned"))
        _state["learned"] = reply["learned"]
        values = reply["values"]
        if reply["has_fields"]:
            return values
        column = values.iloc[:, 0]
        if (contrasts := reply.get("contrasts")) is None:
            return column
        return Contrasted(column, {name: coding.to_numpy() for name, coding in contrasts.items()})


class Equations(InR):
    """The R user's estimating function or its derivative, for `solve`."""

    def __init__(self, ask: Ask, name: str) -> None:
        super().__init__(ask)
        self.__name__ = name

    def __call__(self, theta: Any, data: pd.DataFrame) -> Any:
        return self.ask(call=self.__name__, theta=np.asarray(theta, dtype=float), data=data)


class Writer:
    """Writes formulas, and keeps in `labels` R's name for each factor that R evaluates.

    If they `are_titled`, such factors bear R's name from the start, as figures need.
    """

    def __init__(self, frame: Frame, ask: Ask, are_titled: bool = False) -> None:
        self._frame, self._are_titled, self._evaluator = frame, are_titled, Evaluator(ask)
        # Under the name `factor`, a numeric column is taken as categorical in working models too.
        self.scope = dict.fromkeys(("in_r", "factor"), self._evaluator)
        self.labels: dict[str, str] = {}
        self.written: dict[str, str] = {}

    def formula(self, parts: Mapping[str, Any]) -> str:
        terms = [":".join(map(self._factor, term)) for term in parts["terms"]]
        text = " + ".join(terms if parts["intercept"] else ["0", *terms]) or "1"
        text += "".join(f" - {self._factor(each)}" for each in parts["removed"])
        if parts["response"] is not None:
            text = f"{self._factor(parts['response'])} ~ {text}"
        self.written[text] = parts["text"]
        return text

    def condition(self, node: Mapping[str, Any]) -> str:
        text = self._factor(node)
        if "label" in node:
            self.written |= dict.fromkeys((text, f"I({text})"), node["label"])
        return text

    def columns(self, names: list[str]) -> list[str]:
        """Text that names no column is refused here, where it would be read as a formula."""
        for name in names:
            self._frame.require(name)
        return names

    def _factor(self, node: Mapping[str, Any]) -> str:
        if "dot" in node:
            return "."
        if "column" in node:
            return quoted(node["column"])
        if "special" in node:
            return f"{node['special']}({', '.join(map(self._factor, node['arguments']))})"
        function = "factor" if node["categorical"] else "in_r"
        text = f"{function}({', '.join(map(quoted, node['columns']))}, term={node['term']})"
        name = parse_terms([f"~ {text}"], self._frame, self.scope).factors[0].name
        if self._are_titled and name not in self.labels:
            title = f"C({node['label']})" if node["label"] in self._frame else node["label"]
            if title not in self.labels:
                self._evaluator.__titles__[name], name = title, title
        self.labels[name] = node["label"]
        return text


def quoted(name: str) -> str:
    """A column's name as a formula takes it, so that no part of it is read as code."""
    if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"`{name}`" if "`" not in name else f"Q({name!r})"
