"""What every working model and estimator is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

from nonresponse.data.sample import Sample
from nonresponse.findings import once
from nonresponse.formula.working import WorkingModel
from nonresponse.models.chained.completion import Completion
from nonresponse.models.where import Where
from nonresponse.targets.base import Target

Made = TypeVar("Made")


@dataclass(frozen=True)
class Problem:
    """A sample with missing values, a target, and a working model for each formula argument.

    `wheres` are the assumption's conditions. Under multiple imputation there is a `completion`, and
    the target stands on values that were filled in at random: it serves only for its form.
    """

    sample: Sample
    target: Target
    models: Mapping[str, WorkingModel]
    wheres: Sequence[Where] = ()
    completion: Completion | None = None
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)


def remembered(function: Callable[[Problem], Made]) -> Callable[[Problem], Made]:
    """For work that is the same at every tilt and shift of a problem."""

    @wraps(function)
    def remembering(problem: Problem) -> Made:
        return once(problem.cache, function.__qualname__, lambda: function(problem))

    return remembering
