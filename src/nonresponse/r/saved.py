"""Fits that R saved in version 1 of its format, whose estimates a refit may no longer give."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.assumptions.mar import MAR
from nonresponse.errors import InputError
from nonresponse.estimators.monotone import is_monotone
from nonresponse.estimators.weighting import CompleteCases
from nonresponse.findings import collect, warn
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.variance import Variance
from nonresponse.pipeline import Call, prepare
from nonresponse.r.results import CHANGED, check_unchanged, is_same
from nonresponse.results.estimates import Estimates
from nonresponse.results.fit import Fit

_PREDICTIONS = ("predict", "linear_predictor")
_WHOLLY_STORED = ("glm", "gee", "cox")
"""An effect predicts from its outcome model, whose coefficients were not stored."""


def restore(call: Call, message: Mapping[str, Any]) -> Fit:
    """The stored results where they suffice for the action, and otherwise a refit."""
    saved, estimates = message["saved"], np.array(message["estimates"], dtype=float)
    with collect():  # R gave these warnings when it first made the fit
        if message["action"] in _PREDICTIONS and message["target"] in _WHOLLY_STORED:
            if saved["complete_cases"]:  # these change only if the formula's meaning has
                check_unchanged(Fit(replace(call, method="cc")), saved["complete_cases"])
            return _Stored(call, estimates, saved["covariance"], saved["df"])
        fit = Fit(_with_saved_model(call))
    errors = np.sqrt(np.maximum(np.diag(saved["covariance"]), 0))
    if not (is_same(fit._values, estimates, fit) and is_same(fit._errors, errors, fit)):
        warn(
            "This fit was saved by an earlier release, and repeating it gives other estimates or "
            "standard errors. This result belongs to the repeated fit, not to the stored one. "
            "Fit it again with update() to bring it up to date."
        )
    return fit


def _with_saved_model(call: Call) -> Call:
    """In version 1, "auto" meant hazards for monotone data, as now, and otherwise patterns."""
    assume = call.assume
    if not isinstance(assume, MAR) or assume.model != "auto":
        return call
    if is_monotone(prepare(call)[1].sample):
        return call
    return replace(call, assume=replace(assume, model="pattern"))


class _Stored(Fit):
    """As much of a Fit as predictions need. Nothing is solved."""

    def __init__(self, call: Call, estimates: Floats, covariance: Floats, df: float) -> None:
        self._call, problem = prepare(call)
        sample, target = problem.sample, problem.target
        if target.size != len(estimates):
            raise InputError(CHANGED)
        Estimates.__init__(self, target.names, estimates, covariance, np.full(target.size, df))
        self._analysis = Analysis(sample, target, CompleteCases(target, len(sample), "", ""))
        standardise = np.linalg.inv(target.report(estimates)[1])  # `report` is linear
        self._theta = standardise @ estimates
        self._variance = _OneDistribution(standardise @ covariance @ standardise.T, df)


class _OneDistribution(Variance):
    """Version 1 has the same degrees of freedom for every function of the estimates."""

    def __init__(self, covariance: Floats, df: float) -> None:
        self.covariance, self._df = covariance, df

    def standard_errors(self, gradient: Floats) -> Floats:
        return np.asarray(np.sqrt(((gradient @ self.covariance) * gradient).sum(axis=1)))

    def df(self, gradient: Floats) -> Floats:
        return np.full(len(gradient), float(self._df))
