"""The model of an outcome that a target rests on or can borrow, for imputations to agree with."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from nonresponse.data.sample import Sample
from nonresponse.formula.columns import Columns
from nonresponse.targets.base import Target
from nonresponse.targets.follow_up import FollowUp, SurvivalModel, follow_up


@dataclass(frozen=True, eq=False)
class Regression:
    """Positions in `columns`, which for long data are on the visits.

    The `family` has its identity, logit or log link. Proportional hazards have no `outcome`, but
    `risk_sets`, which depend on the variables `timed`. With `hazards_may_cross`, the target only
    borrows them. Counts that `are_negative_binomial` have the Poisson family's mean.
    """

    columns: Columns
    predictors: Sequence[int]
    outcome: Sequence[int]
    family: str
    offset: Sequence[int] = ()
    risk_sets: Callable[[Sample], FollowUp] | None = None
    timed: frozenset[str] = frozenset()
    hazards_may_cross: bool = False
    are_negative_binomial: bool = False


def proportional_hazards(
    survival: SurvivalModel, columns: Columns, predictors: Sequence[int], offset: Sequence[int] = ()
) -> Regression:
    sides = *survival.times, survival.model.response, survival.strata
    timed = frozenset(name for terms in sides for name in terms.variables)
    risk_sets = partial(follow_up, survival=survival)
    return Regression(columns, predictors, (), "poisson", offset, risk_sets, timed)


class HasRegressions(Target):
    """Multiple imputation keeps the interactions, transforms and offsets of these models."""

    @abstractmethod
    def regressions(self) -> Sequence[Regression]: ...
