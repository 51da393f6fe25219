"""What an assumption hands to inference: an estimator, and its solution for given frequencies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError
from nonresponse.formula.columns import Basis
from nonresponse.inference.residuals import Predictor, Residuals
from nonresponse.inference.reverse_mode import ReverseSweep, Stage
from nonresponse.numerics.linear import solve
from nonresponse.numerics.rows import transform
from nonresponse.numerics.threads import blocks


def has_leverage(frequency: Floats, coefficients: int) -> bool:
    """Hat values that average under 0.001 cost much to find and change nothing, so count as 0."""
    return bool(frequency.sum() < 1000 * coefficients)


@dataclass(frozen=True)
class ModelTable:
    """One table of `Fit.models`: coefficients on `basis`, the outputs of `stage` from `first`."""

    name: str
    stage: Stage
    coefficients: Floats
    basis: Basis
    first: int = 0
    draws: Floats | None = None
    """From a posterior, of shape (chains, draws, coefficients)."""
    unit: float = 1.0
    """The change in the coefficients for each unit of those outputs."""
    residuals: Callable[[], Residuals] | None = None
    """For a test of its fit."""


def model_tables(
    names: Iterable[str],
    stage: Stage,
    outputs: Floats,
    bases: Sequence[Basis],
    residuals: Callable[[int, Predictor], Residuals],
    first: int = 0,
) -> list[ModelTable]:
    """A table for each basis, whose coefficients lie end to end in `outputs` from `first`.

    `residuals` takes its position.
    """
    tables, places = [], blocks(map(len, bases), first)
    for j, (name, basis, place) in enumerate(zip(names, bases, places, strict=True)):
        model = stage, outputs[place], basis, place.start
        tables.append(ModelTable(name, *model, residuals=partial(residuals, j, Predictor(*model))))
    return tables


@dataclass(frozen=True)
class Check:
    """A test of part of a method's working models. A small `p_value` counts against them."""

    name: str
    statistic: float
    df: float
    p_value: float


class Solution(ABC):
    """The root `theta` of F = sum_i f_i psi_i = 0, on the target's own scale.

    `weights` holds one over the probability of being complete, for the complete rows, or None if
    the method uses no weights. Work that only the variance needs waits for `linearize`, since
    resampling never calls it.
    """

    theta: Floats
    weights: Floats | None
    target_leverage: Floats | None = None
    """As `Target.leverage` gives it, if the estimator has had to find it."""

    @abstractmethod
    def linearize(self) -> tuple[ReverseSweep, Floats]:
        """A sweep that has not been run, and minus the derivative of F with respect to theta.

        The sweep holds psi_i for every row, and the cotangents of the stages that F uses.
        """

    def influence(self, gradient: Floats) -> Floats:
        """The derivative of `gradient` theta by each row's frequency, allowing for every stage."""
        sweep, information = self.linearize()
        return transform(solve(information.T, gradient.T).T, sweep.run())

    def visit_weights(self, variables: frozenset[str]) -> Floats | None:
        """Like `weights`, for a visit that needs these variables. It may cover more rows."""
        return self.weights

    def leverage(self) -> Floats | None:
        """Each row's leverage on the working models, per unit of frequency, if it has any."""
        return None

    def starts(self) -> list[Floats]:
        """The arrays that searches begin from, if this solution is the `start` of another.

        Whoever has finished with the solution may write better guesses into them, so none belongs
        to a stage that a later solution can share.
        """
        return []

    def models(self) -> Sequence[ModelTable]:
        return ()

    def checks(self) -> Sequence[Check]:
        """Tests of the working models, for the diagnostics."""
        return ()

    def imputation_quantiles(self) -> Mapping[str, Floats]:
        """For P-P plots: where each complete row's value lies in its fitted distribution."""
        return {}

    def profile_interval(self, gradient: Floats, alpha: float) -> Floats:
        """Likelihood-ratio limits of `gradient` theta, of shape (2, parameters)."""
        raise InputError(
            "This method has no likelihood to profile. Use conf_int() or bootstrap(); profile "
            "intervals come with the empirical likelihood methods of CovariateMNAR."
        )

    def review(self) -> None:  # noqa: B027
        """Record notes and warnings about this solution. It is not called for resamples."""


class AnyVariance(Protocol):
    """The covariance of theta, and inference for the functions in the rows of a `gradient`."""

    @property
    def covariance(self) -> Floats: ...

    def standard_errors(self, gradient: Floats) -> Floats: ...

    def covariance_of(self, gradient: Floats) -> Floats: ...

    def df(self, gradient: Floats) -> Floats: ...

    def joint_df(self, gradient: Floats) -> float: ...


class SelfContained(Solution):
    """One whose `influence` and variances come from a likelihood or a jackknife, and no sweep."""

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        raise InputError("This method has no weights. Use variance='adjusted' or 'sandwich'.")

    @abstractmethod
    def variance(self, kind: str) -> AnyVariance: ...

    @abstractmethod
    def variance_name(self, kind: str) -> str:
        """For the summary, without a full stop."""

    @abstractmethod
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """For `Fit.models`."""


class Description(NamedTuple):
    """A method's name, and whole sentences on what it does and relies on."""

    name: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.name}. {self.detail}".strip()


class Estimator(ABC):
    """A method with all its choices made (pooling, terms, orders). It must pickle.

    `statement` is what the assumption says of these data, to follow its heading.
    """

    statement: str
    description: Description
    stop: int | None = None
    """For an ordinary fit, the end of the rows that it uses."""

    @abstractmethod
    def estimate(self, frequency: Floats, start: Solution | None = None) -> Solution:
        """Fit every stage, giving the rows these weights, some of which may be zero.

        `start` is a solution by an estimator of the same kind and shape, to start from. Failure is
        an EstimationError.
        """
