"""From a fit that R holds to a Result. A refit may not give the estimates of an earlier release."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.assumptions.mar import MAR
from nonresponse.call import Call
from nonresponse.errors import InputError
from nonresponse.estimates import Estimates, FixedVariance
from nonresponse.estimators.monotone import is_monotone
from nonresponse.findings import Findings, collect, warn
from nonresponse.inference.estimator import Description
from nonresponse.pipeline import prepare, run
from nonresponse.r.results import CHANGED, check_unchanged, is_same
from nonresponse.result import Result

_PREDICTIONS = ("predict", "linear_predictor", "model_matrix", "subset")


def restore(call: Call, message: Mapping[str, Any]) -> Result:
    """A refit. But an earlier release's stored results serve where they suffice for the action."""
    saved, estimates = message["saved"], np.array(message["estimates"], dtype=float)
    # An effect predicts from its outcome model, whose coefficients were not stored.
    suffices = message["action"] in _PREDICTIONS and call.target.has_coefficients
    with collect():  # R gave these warnings when it first made the fit
        if not saved:
            check_unchanged(fit := run(call), message["estimates"])
            return fit
        if saved["version"] > 1 and _is_stored(fit := run(call), estimates, saved):
            return fit
        if saved["complete_cases"] and (suffices or saved["version"] > 1):
            # These change only if the formula's meaning has.
            check_unchanged(run(replace(call, method="cc")), saved["complete_cases"])
        if suffices:
            return _stored(call, estimates, saved["covariance"], saved["df"])
        if saved["version"] == 1:
            fit = run(_with_saved_model(call))
    if message["action"] != "population" and not _is_stored(fit, estimates, saved):
        warn(
            "This fit was saved by an earlier release, and repeating it gives other estimates or "
            "standard errors. This result belongs to the repeated fit, not to the stored one. "
            "Fit it again with update() to bring it up to date."
        )
    return fit


def _is_stored(fit: Result, values: Floats, saved: Mapping[str, Any]) -> bool:
    errors = np.sqrt(np.maximum(np.diag(saved["covariance"]), 0))
    return is_same(fit.estimates.values, values, fit) and is_same(fit.estimates.errors, errors, fit)


def _with_saved_model(call: Call) -> Call:
    """In version 1, "auto" meant hazards for monotone data, as now, and otherwise patterns."""
    assume = call.assume
    if not isinstance(assume, MAR) or assume.model != "auto":
        return call
    if is_monotone(prepare(call)[1].sample):
        return call
    return replace(call, assume=replace(assume, model="pattern"))


def _stored(call: Call, values: Floats, covariance: Floats, df: float) -> Result:
    """Enough for predictions. Nothing is solved. `df` is the least of the terms' own."""
    call, problem, _ = prepare(call)
    sample, target = problem.sample, problem.target
    if target.size != len(values):
        raise InputError(CHANGED)
    estimates = Estimates(list(target.names), values, covariance, np.full(target.size, df))
    standardise = np.linalg.inv(target.report(values)[1])  # `report` is linear
    variance = FixedVariance(standardise @ covariance @ standardise.T, df)
    facts = Findings(), round(sample.count()), Description("Stored")
    theta = standardise @ values
    return Result(call, sample, target, estimates, *facts, theta=theta, fixed_variance=variance)
