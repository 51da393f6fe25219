"""What every working model and estimator is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nonresponse.data.sample import Sample
from nonresponse.formula.working import WorkingModel
from nonresponse.models.chained.completion import Completion
from nonresponse.models.where import Where
from nonresponse.targets.base import Target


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
