"""What every assumption provides, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import ClassVar

from nonresponse.errors import InputError
from nonresponse.inference.estimator import Estimator
from nonresponse.models.problem import Problem

WorkingSpec = str | Mapping[str | tuple[str, ...], str] | None
"""A right-hand side, "saturated", or a dict of them keyed by the missing variables."""

SHARED_ARGUMENTS = ("propensity", "imputation", "min_rows", "trim", "tilt")
"""Those that an assumption named by a string inherits in `refit` and `compare`."""


class Assumption(ABC):
    """Why values are missing. Subclasses are frozen, keyword-only dataclasses."""

    _name: ClassVar[str]
    """The string that stands for the defaults."""
    _methods: ClassVar[Sequence[str]]
    """Default first. Complete cases are always allowed, and never reach `_estimator`."""
    _formulas: ClassVar[Sequence[str]] = ("propensity", "imputation")
    """The arguments that are working-model formulas."""
    _auxiliaries_are_optional: ClassVar[bool] = False
    """Whether leaving one out keeps the kind of assumption, so that its cost draws a warning."""

    @abstractmethod
    def _estimator(self, problem: Problem, method: str) -> Estimator:
        """Make every choice that resampling must keep, and note those the user should know of."""


def check_limits(min_rows: int | None = None, trim: float | None = None) -> None:
    """Check the numeric arguments that assumptions share."""
    if min_rows is not None and not (_is_number(min_rows) and min_rows >= 0):
        raise InputError(
            f"min_rows={min_rows!r} must be a number of rows, 0 to keep every pattern's own model, "
            "or None for the default."
        )
    if trim is not None and not (_is_number(trim) and 0 <= trim < 1):
        raise InputError(
            f"trim={trim!r} must be a probability below 1: the floor for the chance of being "
            "complete. trim=0.05 caps the weights at 20."
        )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
