"""What every assumption is, and what it provides."""

from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from typing import NamedTuple

from nonresponse.errors import InputError
from nonresponse.inference.estimator import Estimator

WorkingSpec = str | Mapping[str | tuple[str, ...], str] | None
"""A right-hand side, "saturated", or a dict of them keyed by the missing variables."""


class Assumption:
    """Why values are missing. Subclasses are frozen, keyword-only dataclasses.

    Each has a function `join(assume, problem, method)` beside it, and is declared in the registry.
    """

    def changed_options(self) -> list[str]:
        """The arguments that differ from their defaults."""
        own = fields(self)  # type: ignore[arg-type]
        return [each.name for each in own if getattr(self, each.name) != each.default]


class Joined(NamedTuple):
    """An estimator, and the name of its missingness model where the assumption has several."""

    estimator: Estimator
    missingness_model: str | None = None


def check_limits(min_rows: int | None = None, trim: float | None = None) -> None:
    """Check the numeric arguments that assumptions share."""
    if min_rows is not None and not (_is_number(min_rows) and min_rows >= 0):
        raise InputError(
            f"min_rows={min_rows!r} must be a number of rows, 0 to keep every pattern's own model, "
            "or None for the default."
        )
    if trim is not None and not (_is_number(trim) and 0 <= trim < 1):
        raise InputError(
            f"trim={trim!r} must be a probability below 1: the floor for the probability of being "
            "complete. trim=0.05 caps the weights at 20."
        )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
