"""Further estimates that rest on a fit's own, such as its margins or its survival curves.

Each is the root of another target, found with the fit's assumption and method while the earlier
estimates are held fixed. Its influence is its own, plus theirs times its derivative by them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.call import Call
from nonresponse.errors import explaining_memory
from nonresponse.estimates import Estimates, estimates_from
from nonresponse.estimators.weighting import CompleteCases
from nonresponse.findings import collect
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.estimator import AnyVariance, Description
from nonresponse.inference.rubin import Rubin
from nonresponse.inference.variance import Variance
from nonresponse.models.problem import Problem
from nonresponse.numerics.threads import threads_for
from nonresponse.pipeline import analysis_of, prepare
from nonresponse.result import Result
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import HasObservedPart, Wrapper, unwrapped


class Extension:
    """`model` is the target that the user named, and is on the rows of `sample`.

    `values` holds its `theta`, and then each estimate that has been added.
    """

    def __init__(self, analysis: Analysis, call: Call, is_ordinary: bool) -> None:
        self._analysis, self._call, self._is_ordinary = analysis, call, is_ordinary
        self.model, self.sample = unwrapped(analysis.target, analysis.sample)
        self.theta = self.values = analysis.theta()
        self._influence = analysis.influence(call.variance)
        self._typical = analysis.correction.typical
        self._members = _members(analysis)
        self.trials = np.full(len(self.theta), np.nan)

    def needs_weights(self, target: Target) -> bool:
        """Whether it has missing values of its own."""
        target, patterns = _around(self._analysis.target, target), self._analysis.sample.patterns
        if not (patterns and isinstance(target, HasObservedPart)):
            return bool(patterns)
        found = target.observed_part(frozenset().union(*(each.missing for each in patterns)))
        return found is None or len(found[0]) < target.size

    @cached_property
    def weight(self) -> Floats:
        """Weights under which the model's complete rows stand for all."""
        analysis, weights = self._analysis, self._analysis.solution.weights
        if weights is None and not self._is_ordinary:
            weighted = analysis_of(self._problem, replace(self._call, method="ipw"))[0]
            weights = weighted.solution.weights
        frequency = analysis.sample.frequency[analysis.sample.complete]
        return _inner(analysis.target, frequency * (1 if weights is None else weights.clip(1)))

    def add(self, target: Target, by_earlier: Callable[[Floats], Floats] | None = None) -> slice:
        """Solve a target on `sample`, and return the place of its estimates among `values`.

        From weights for the first rows, `by_earlier` gives their derivative by the first `values`.
        """
        own, sample = self._analysis.target, self._analysis.sample
        wrapped, needs_weights = _around(own, target), self.needs_weights(target)
        if needs_weights and not self._is_ordinary:
            analysis = analysis_of(replace(self._problem, target=wrapped), self._call)[0]
        else:
            stop = sample.n_complete if needs_weights else len(sample)
            analysis = Analysis(sample, wrapped, CompleteCases(wrapped, stop, "", Description("")))
        gradient: Floats = np.zeros((target.size, 0))
        if by_earlier is not None:
            gradient = by_earlier(self.weight if needs_weights else _inner(own, sample.frequency))
        earlier = slice(gradient.shape[1])
        influence = analysis.influence(self._call.variance) + gradient @ self._influence[earlier]
        self._influence = np.vstack([self._influence, influence])
        self._members = np.vstack([self._members, _members(analysis)])
        if self._typical is not None:
            self._typical = np.vstack([self._typical, gradient @ self._typical[earlier]])
        self.trials = np.append(self.trials, analysis.effective_rows())
        self.values = np.append(self.values, analysis.theta())
        return slice(len(self.values) - target.size, len(self.values))

    def variance(self, place: slice) -> Variance:
        """Of some of the `values`."""
        correction = None
        if self._call.variance == "adjusted":
            typical = None if self._typical is None else self._typical[place]
            correction = replace(self._analysis.correction, typical=typical)
        design = self._analysis.sample.design
        return Variance(self._influence[place], design, correction, self._members[place])

    @cached_property
    def _problem(self) -> Problem:
        return prepare(self._call)[1]


@dataclass(frozen=True, eq=False)
class Derived:
    """Further estimates. `trials` is as in `Estimates`. One that does not exist is NaN."""

    values: Floats
    variance: AnyVariance
    trials: Floats

    def combined(self, names: Sequence[str], combinations: Floats) -> Estimates:
        """Linear functions of them, in rows. A proportion by itself keeps its interval."""
        absent, used = np.isnan(self.values), combinations != 0
        blank = np.where((used & absent).any(axis=1), np.nan, 1.0)
        values = combinations @ np.nan_to_num(self.values) * blank
        trials = np.where(used.sum(axis=1) == 1, self.trials[used.argmax(axis=1)], np.nan)
        found = estimates_from(list(names), values, self.variance, combinations, trials)
        by_row = {k: getattr(found, k) for k in ("df", "fmi", "mc_error") if hasattr(found, k)}
        by_row = {name: each * blank for name, each in by_row.items()}
        return replace(found, covariance=found.covariance * np.outer(blank, blank), **by_row)


Derivation = Callable[[Extension], tuple[slice, Bools | bool]]
"""Adds estimates. Returns the place of those that are wanted, and which are proportions."""


@explaining_memory()
def derive(result: Result, derivation: Derivation) -> Derived:
    """Under multiple imputation, in each completed sample, and then by Rubin's rules."""
    imputed = result.imputed

    def derived(analysis: Analysis) -> Derived:
        extension = Extension(analysis, result.call, result.is_ordinary or imputed is not None)
        place, is_proportion = derivation(extension)
        trials = np.where(is_proportion, extension.trials[place], np.nan)
        return Derived(extension.values[place], extension.variance(place), trials)

    def moments(analysis: Analysis) -> tuple[Floats, Floats]:
        found = derived(analysis)
        return found.values, found.variance.covariance

    with collect(), threads_for(len(result.call.frame)):
        if imputed is None:
            return derived(result.require_analysis())
        first, (draws, within) = derived(imputed.first), zip(*imputed.each(moments), strict=True)
        pooled = Rubin(np.nan_to_num(draws), np.mean(within, axis=0), first.variance)
        return Derived(pooled.mean + 0 * np.sum(draws, axis=0), pooled, first.trials)


def _around(own: Target, target: Target) -> Target:
    return own.around(_around(own.model, target)) if isinstance(own, Wrapper) else target


def _inner(own: Target, weight: Floats) -> Floats:
    return _inner(own.model, own.inner(weight)) if isinstance(own, Wrapper) else weight


def _members(analysis: Analysis) -> Bools:
    has_clusters = analysis.sample.design.cluster is not None
    members = analysis.target.members() if has_clusters else None
    shape = analysis.target.size, len(analysis.sample) if has_clusters else 1
    return np.broadcast_to(True if members is None else members, shape)
