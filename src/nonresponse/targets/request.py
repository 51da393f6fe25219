"""A target as the user asked for it, before it has met the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.formula.terms import Terms
from nonresponse.formula.visits import Subjects
from nonresponse.targets.base import Target


@dataclass(frozen=True)
class Parsed:
    """The terms that a target names, and how to build it once their rows are sorted.

    With `subjects`, the terms are on long data, and the Sample is to have a row for each subject.
    """

    terms: Sequence[Terms]
    build: Callable[[Sample], Target]
    subjects: Subjects | None = None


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


def numbers(argument: str, given: Any) -> Floats:
    """One or more finite numbers."""
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{argument}={given!r} must be a finite number, or a list of them.")
    return values
