"""The interface of an imputation model: a_r = E[U(theta) | the values observed in pattern r].

`choose.imputation_model` makes an `ImputationModel`, which holds every choice and pickles. Fitting
it gives a `ConditionalMean`, which can be evaluated on any run of rows with the pattern's
observed variables: the pattern's own rows, and the complete rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.reverse_mode import Fitted, ReverseSweep


class ConditionalMean(ABC):
    """a(theta), row by row. A `coefficient` covers `rows`, and includes their frequencies."""

    @abstractmethod
    def value(self, theta: Floats, rows: slice) -> Floats:
        """a, of shape (equations, rows). Do not change it in place."""

    @abstractmethod
    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        """The sum of coefficient times a, and minus its derivative with respect to theta."""

    @abstractmethod
    def pull(self, theta: Floats, rows: slice, coefficient: Floats, sweep: ReverseSweep) -> Floats:
        """Account for the fitting of the model and its weights in that sum. Return a new a."""

    def starts(self) -> list[Floats]:
        """As `Solution.starts`."""
        return []

    def models(self) -> Sequence[ModelTable]:
        """The model's regressions, for `Fit.models`."""
        return ()

    def add_leverage(self, leverage: Floats) -> None:  # noqa: B027
        """Add each row's hat value in this fit, per unit of frequency, to all rows' array."""

    def review(self) -> None:  # noqa: B027
        """Record notes and warnings about the fit."""


class Training(NamedTuple):
    """One fit to the complete rows, each weighted by its frequency (maybe 0) times `weights`.

    `start` is a previous fit of the same model. A model from `choose.sequential_imputations` is
    also fitted to the patterns before its own, completed by their fitted models, `earlier`. Then
    `weights` covers those rows too.
    """

    frequency: Floats
    weights: Fitted | None = None
    start: ConditionalMean | None = None
    earlier: Sequence[ConditionalMean] = ()


class ImputationModel(ABC):
    """A model for one pattern's missing values given its observed ones, fully specified."""

    robust: bool = True
    """Whether a is the conditional mean of U under a model for the missing variables.

    If not, a only adds precision: no summary may call the estimate doubly robust, and an estimate
    that rests on the imputation model alone is an approximation.
    """

    @abstractmethod
    def fit(self, training: Training) -> ConditionalMean:
        """Failure is an EstimationError."""


def largest_leverage(
    conditionals: Sequence[ConditionalMean], rows: int, weights: Floats | None = None
) -> Floats:
    """The largest of a row's hat values in the models, which all fit much the same residual.

    Given the complete rows' `weights`, it applies only to the part of a weight that represents
    other rows. That suits a regression of U on a wide basis, which leaves the row's own U alone.
    """
    largest = np.zeros(rows)
    for conditional in conditionals:
        leverage = np.zeros(rows)
        conditional.add_leverage(leverage)
        np.maximum(largest, leverage, out=largest)
    if weights is not None:
        proportion = 1 - 1 / np.maximum(weights, 1)
        largest *= np.pad(proportion, (0, rows - len(proportion)), constant_values=0.5)
    return largest
