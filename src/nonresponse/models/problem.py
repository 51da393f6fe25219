"""What every working model and estimator is given."""

from collections.abc import Mapping
from dataclasses import dataclass

from nonresponse.data.sample import Sample
from nonresponse.formula.working import WorkingModel
from nonresponse.targets.base import Target


@dataclass(frozen=True)
class Problem:
    """A sample with missing values, a target, and a working model for each formula argument."""

    sample: Sample
    target: Target
    models: Mapping[str, WorkingModel]
