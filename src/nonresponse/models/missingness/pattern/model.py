"""The pattern model, fitted by maximum likelihood."""

from nonresponse.arrays import Floats
from nonresponse.inference.regression import RIDGE
from nonresponse.models.missingness.base import Propensity, PropensityModel
from nonresponse.models.missingness.pattern.fit import PatternFit
from nonresponse.models.missingness.pattern.likelihood import PatternLikelihood


class PatternModel(PatternLikelihood, PropensityModel):
    def fit(self, frequency: Floats, start: Propensity | None = None) -> PatternFit:
        initial = start.parameters if isinstance(start, PatternFit) else None
        precision = RIDGE * float(frequency.sum())
        return PatternFit(self, frequency, self.maximize(frequency, precision, initial), precision)
