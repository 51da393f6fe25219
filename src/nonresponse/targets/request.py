"""A target as the user asked for it, before it has met the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.persons import Persons
from nonresponse.data.sample import Sample
from nonresponse.data.usable import MOST_LEVELS
from nonresponse.errors import InputError
from nonresponse.formula import syntax
from nonresponse.formula.expression import resolve
from nonresponse.formula.terms import Terms
from nonresponse.formula.visits import Subjects
from nonresponse.targets.base import Target


@dataclass(frozen=True)
class Setting:
    """The call's design columns; whether the fit is the ordinary one, and whether by request."""

    design: Mapping[str, str | None]
    is_ordinary: bool
    is_complete_cases: bool
    is_imputed: bool = False


@dataclass(frozen=True)
class Parsed:
    """The terms that a target names, and how to build it once their rows are sorted.

    With `subjects`, the terms are on long data, and the Sample is to have a row for each subject.

    Attributes
    ----------
    groups
        Terms whose values the target takes as labels, even if they are numbers.
    rows, cluster
        The frame and the column of sampling units to use, if not the call's.
    keys
        Columns that identify rows, which a `.` skips.
    history
        Further terms, in `rows`, for the default working models.
    persons
        If `rows` has a row for each person, how the input's rows map to them.
    owners
        If `rows` has several for a person, the column that names persons, and each row's number.
    arrange
        Gives the final form, where that depends on the rest of the call.
    kept
        The only rows to use. The others keep their place in the design.
    """

    terms: Sequence[Terms]
    build: Callable[[Sample], Target]
    subjects: Subjects | None = None
    groups: Sequence[Terms] = ()
    rows: Frame | None = None
    cluster: str | None = None
    keys: Sequence[str] = ()
    history: Terms | None = None
    persons: Persons | None = None
    arrange: "Callable[[Setting], Parsed] | None" = None
    owners: tuple[str, Ints] | None = None
    kept: Bools | None = None

    @property
    def variables(self) -> list[str]:
        """The columns that the terms name."""
        return list(dict.fromkeys(name for terms in self.terms for name in terms.variables))

    def units(self, frame: Frame) -> tuple[Frame, list[str]]:
        """The frame that has the Sample's rows, and the target's variables in it."""
        if self.subjects is not None:
            return self.subjects, self.subjects.variables_of(self.variables)
        return frame if self.rows is None else self.rows, self.variables

    def mapped(self, sample: Sample) -> Sample:
        """With the map from the input's rows, if those are not its own."""
        if self.subjects is not None:
            aliases = self.subjects.aliases(list(sample.variables))
            return replace(sample, aliases=aliases, visits=self.subjects.visits(self.variables))
        if self.persons is not None:
            return replace(sample, visits=self.persons.visits(frozenset(sample.variables)))
        return sample

    def labels(self, frame: Frame, scope: Mapping[str, Any]) -> list[Terms]:
        """C() of the numeric columns among `groups`, so that working models give them no slope."""
        found = []
        for factor in (f for terms in self.groups for f in terms.factors if f.source is None):
            variable = frame.variable(factor.name)
            count = len(pd.unique(variable.values[~np.isnan(variable.values)]))
            if variable.levels is None and 2 < count <= MOST_LEVELS:
                source = f"C({syntax.column_token(factor.name)})"
                found.append(Terms.of([resolve(source, frame, scope, "the formula")]))
        return found


@dataclass(frozen=True)
class Prediction:
    """A linear predictor on new rows, its gradient (theta, rows), and the inverse link.

    `to_response` returns the mean and its derivative.
    """

    eta: Floats
    gradient: Floats
    to_response: Callable[[Floats], tuple[Floats, Floats]]


class Request(ABC):
    """Subclasses are frozen dataclasses, whose fields are the arguments of their API function."""

    @property
    @abstractmethod
    def text(self) -> str:
        """The formula or terms, for the summary."""

    @abstractmethod
    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        """`exclude` holds the design columns, which a `.` skips."""

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        raise InputError("predict() needs a regression. This fit's estimates are in params.")

    def predictions(
        self, target: Any, sample: Sample, frame: Frame, theta: Floats, scale: str
    ) -> Mapping[str, Prediction]:
        """By level of the outcome, if there is one for each on this scale; otherwise under ""."""
        return {"": self.predict(target, sample, frame, theta)}


def numbers(argument: str, given: Any) -> Floats:
    """One or more finite numbers."""
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{argument}={given!r} must be a finite number, or a list of them.")
    return values
