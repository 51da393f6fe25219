"""A bare assumption that puts imputation models in the augmented equation, for any patterns."""

from dataclasses import dataclass

from nonresponse.assumptions.base import Assumption, Joined
from nonresponse.estimators.augmented import Augmentation
from nonresponse.models.imputation.choose import imputation_model
from nonresponse.models.missingness.pattern.model import PatternModel
from nonresponse.registry import AssumptionSpec, Method
from nonresponse.registry.assumptions import BY_CLASS, IMPUTATION, PROPENSITY


class _Weighted(Augmentation):
    def imputation_weights(self, pattern, propensity):
        return propensity.weights


@dataclass(frozen=True, kw_only=True)
class AlwaysAugmented(Assumption):
    """Its "regression" imputes each pattern from the complete rows; "aipw" adds fitted weights."""

    propensity: object = None
    imputation: object = None


def _join(assume, problem, method):
    sample, target = problem.sample, problem.target
    missing = [pattern.missing for pattern in sample.patterns]
    bases = problem.models["imputation"].bases(missing)
    models = [imputation_model(sample, target, *each) for each in zip(missing, bases, strict=True)]
    if method == "regression":
        return Joined(Augmentation(sample, target, None, models, "", ""))
    return Joined(_Weighted(sample, target, PatternModel(problem, None), models, "", ""))


_METHODS = [Method("aipw"), Method("regression")]
BY_CLASS[AlwaysAugmented] = AssumptionSpec(
    lambda: (AlwaysAugmented, _join), "always-augmented", "", "", _METHODS, [PROPENSITY, IMPUTATION]
)
