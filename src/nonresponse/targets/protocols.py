"""What a target can offer beyond U. Subclass any that apply; estimators ask by `isinstance`."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Self, TypeGuard

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, nearest
from nonresponse.formula.columns import Columns
from nonresponse.numerics.families import Family
from nonresponse.prose import listing
from nonresponse.targets.base import Target
from nonresponse.targets.expectation import Expectation, Noise


class Integrable(Target):
    """U has a closed-form mean under an imputation model, which allows double robustness."""

    has_closed_form: bool = True
    """False if the variables that are missing in this sample rule that out."""
    outcomes: range = range(0)
    """Columns in which U is jointly linear: their means alone decide its mean."""
    outcome_family: Family | None = None
    """The regression that suits those columns, if the target knows of one."""

    @abstractmethod
    def integrates(self, normal: Bools) -> bool:
        """Whether `expectation` works when these columns (maybe none) are normal."""

    @abstractmethod
    def expectation(self, theta: Floats, mean: Floats, noise: Noise) -> Expectation:
        """E[U], for rows whose columns have these means and this noise."""


def has_conditional_mean(target: Target) -> TypeGuard[Integrable]:
    """If not, only the regression of U on a basis can stand for its conditional mean."""
    return isinstance(target, Integrable) and target.has_closed_form


class Approximable(Integrable):
    """E[U] has a quick approximation, for methods in which a poor one costs only precision."""

    @abstractmethod
    def approximation(self, theta: Floats, covariance: Floats) -> Callable[[Floats], Floats]:
        """From the means of rows whose columns have this common covariance, to roughly E[U]."""

    @abstractmethod
    def approximate_information(
        self, theta: Floats, covariance: Floats, mean: Floats, weight: Floats
    ) -> Floats:
        """Roughly minus the derivative of the weighted sum of `approximation`."""


class LeastSquares(Integrable):
    """U is each of some linear residuals times each of the first columns in turn."""

    @abstractmethod
    def residual_map(self, theta: Floats) -> Floats:
        """From columns to residuals."""


class HasTypicalScores(Target):
    """A regression, in which rows of high leverage can borrow the others' residual variance."""

    @abstractmethod
    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        """U, had every row a residual of the usual size."""


class HasObservedPart(Target):
    """Parameters that involve no incomplete variable can be estimated alone, from all rows."""

    @abstractmethod
    def observed_part(self, missing: frozenset[str]) -> tuple[Ints, Target] | None:
        """The positions of the parameters that need none of these variables, and their target."""


class HasObservedTerms(Target):
    """U is a sum, as over visits, and the ordinary fit uses the terms that each row can compute."""

    @abstractmethod
    def observed_terms(
        self, theta: Floats, rows: slice, weight: Floats, missing: frozenset[str]
    ) -> tuple[Floats, Floats]:
        """As `equations`, for those terms of U that need none of the variables `missing`."""


class Movable(Target):
    """U reads only `columns`, so it can be evaluated at other values of the variables."""

    def on(self, columns: Columns) -> Self:
        """The same target on other rows."""
        moved = copy.copy(self)
        moved.columns = columns
        return moved


class NonAdditive(Target):
    """Rows do not contribute separately. U is the derivative of the estimating equation with
    respect to a row's weight, and has a meaning only under those weights."""

    def check_weighting(self) -> None:
        """Refuse, or warn, if weights for single rows cannot make up for the incomplete ones."""


class Separable(Target):
    """Each parameter must come out the same whichever others are asked for."""


class Wrapper(Target):
    """Its U is that of `model`, which is on the rows of `long`, gathered on the sample's own."""

    model: Target
    long: Sample

    def wrap(self, model: Target, long: Sample) -> None:
        self.model, self.long = model, long
        self.title, self.names, self.size = model.title, model.names, model.size
        self.tests_zero, self.main, self.grid = model.tests_zero, model.main, model.grid
        self.is_proportion, self.multiplies = model.is_proportion, model.multiplies

    @abstractmethod
    def inner(self, weight: Floats) -> Floats:
        """From weights for the sample's first rows, to those for the model's."""

    @abstractmethod
    def around(self, model: Target) -> Target:
        """The same for another target on `long`."""

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        return self.model.solve(self.inner(weight), start)

    def step(self, theta: Floats, move: Floats, weight: Floats) -> Floats:
        return self.model.step(theta, move, self.inner(weight))

    def group_totals(self, weight: Floats) -> Floats:
        return self.model.group_totals(self.inner(weight))

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.model.report(theta)

    def review(self, theta: Floats) -> None:
        self.model.review(theta)


def unwrapped(target: Target, sample: Sample) -> tuple[Target, Sample]:
    """The target that the user named, and the rows that it is on."""
    return unwrapped(target.model, target.long) if isinstance(target, Wrapper) else (target, sample)


class HasPredictions(Target):
    """A regression whose fitted means follow from the columns `inputs`."""

    inputs: Sequence[int]
    outputs: tuple[str, Sequence[str]] | None = None
    """If a row has several means: what they differ in, and a label for each."""
    predicts_proportions: bool = False

    @abstractmethod
    def predicted(self, theta: Floats, x: Floats, output: int = 0) -> tuple[Floats, Floats]:
        """The mean where the inputs are `x`, and its gradient, of shape (size, rows)."""


class HasMargins(Target):
    """Its mean over the population, with some variables set, is linear in its parameters."""

    @property
    @abstractmethod
    def margin_variables(self) -> list[str]:
        """Those that can be set."""

    @abstractmethod
    def margin_levels(self, name: str) -> dict[str, float]:
        """The label and the value of each level; none for a number."""

    @abstractmethod
    def margin(self, values: Mapping[str, float], average: str, slope: str | None) -> Floats:
        """The reported parameters' coefficients in the mean, or in its `slope` in a variable."""

    @abstractmethod
    def needs_any(self, variables: Collection[str]) -> bool:
        """Whether its terms depend on any of these variables of the sample."""

    @abstractmethod
    def margin_basis(self, average: str) -> str:
        """A sentence on what is averaged over."""


def level_named(
    name: str, labels: Sequence[str], given: object, argument: str = "reference"
) -> str:
    """The label that a user means, who may write 1 for "1.0" or "1" for 1."""

    def forms(value: object) -> set[object]:
        text = str(value)
        try:
            return {text, float({"true": 1, "false": 0}.get(text.lower(), text))}
        except ValueError:
            return {text}

    close = [label for label in labels if forms(label) & forms(given)]
    if str(given) in close or len(close) == 1:
        return str(given) if str(given) in close else close[0]
    raise InputError(
        f"{argument}= gives {given!r}, and {name} must be one of {listing(labels, 12)}."
        f"{nearest(given, labels)}"
    )
