"""A regression's fitted means with some variables set, averaged over the population.

Each row's fitted mean is a further outcome, which is missing where a predictor is. Its mean is
estimated as any other is, under the fit's assumption.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula.columns import Columns, Factor, unscaled
from nonresponse.formula.encode import reencode
from nonresponse.numerics.families import LINEAR
from nonresponse.postestimation.extension import Derived, Extension, derive
from nonresponse.postestimation.survival import add_curves, curves_at, strata_of
from nonresponse.result import Result
from nonresponse.targets.aalen import Aalen
from nonresponse.targets.base import Target
from nonresponse.targets.by_person import ByPerson
from nonresponse.targets.cox import Cox
from nonresponse.targets.effect.target import Effect
from nonresponse.targets.gee.target import GEE
from nonresponse.targets.means.target import Means
from nonresponse.targets.protocols import HasPredictions
from nonresponse.targets.request import numbers
from nonresponse.targets.survival.curves import Quantity
from nonresponse.targets.survival.groups import Groups

MOST_MEANS = 500
STEP = 1e-5
"""Of a central difference, in standard deviations of the variable."""

_Variables = Mapping[str, Variable]


class Setting(NamedTuple):
    """The values that are set, and the variable in which a slope is wanted instead of a mean."""

    values: Mapping[str, float]
    slope: str | None = None


class _Means(ABC):
    """A model's fitted means, as functions of the variables of `sample`."""

    outputs: tuple[str, Sequence[str]] | None = None
    is_proportion = True

    def __init__(self, sample: Sample, inputs: Columns, further: Sequence[str] = ()) -> None:
        self.sample, self.inputs = sample, inputs
        needs = frozenset(further).union(*inputs.needs)
        self.variables = [name for name in sample.variables if name in needs]

    def prepare(self, extension: Extension) -> None:  # noqa: B027
        """Add any estimates beyond theta that the means rest on."""

    @abstractmethod
    def at(self, values: Floats, x: Floats, variables: _Variables, k: int) -> tuple[Floats, Floats]:
        """Output k where the inputs are `x`, and its gradient by the first of the `values`."""


class _OfRegression(_Means):
    def __init__(self, model: HasPredictions, sample: Sample) -> None:
        super().__init__(sample, model.columns.select(model.inputs))
        self._model, self.outputs = model, model.outputs
        self.is_proportion = model.predicts_proportions

    def at(self, values: Floats, x: Floats, variables: _Variables, k: int) -> tuple[Floats, Floats]:
        return self._model.predicted(values[: self._model.size], x, k)


class _OfAalen(_Means):
    def __init__(self, model: Aalen, sample: Sample) -> None:
        assert model.grid is not None
        super().__init__(sample, model.columns.select(range(len(model.grid[0]))))
        self._times = len(model.grid[1])
        self.outputs = "time", [f"{t:.12g}" for t in model.grid[1]]

    def at(self, values: Floats, x: Floats, variables: _Variables, k: int) -> tuple[Floats, Floats]:
        own = slice(k, len(x) * self._times, self._times)
        mean, gradient = np.exp(-values[own] @ x), np.zeros((own.stop, x.shape[1]))
        gradient[own] = -mean * x
        return mean, gradient


class _OfCox(_Means):
    """A row's survival is its stratum's average curve, to the power of its hazard ratio."""

    def __init__(self, model: Cox, sample: Sample, groups: Groups, times: Floats | None) -> None:
        self._model, self._groups = model, groups
        super().__init__(sample, model.columns.select(range(model.width)), self._groups.variables)
        self.times = self._groups.checked(times, range(len(self._groups)))
        self.outputs = "time", [f"{t:.12g}" for t in self.times]

    def prepare(self, extension: Extension) -> None:
        model = self._model
        x = np.append(np.zeros(model.size), [model.mean_offset] * (model.width - model.size))
        curves = curves_at(x, self._groups)
        wanted = [Quantity(curve, "probability", t) for curve in curves for t in self.times]
        self._place = add_curves(extension, self._groups, wanted)

    def at(self, values: Floats, x: Floats, variables: _Variables, k: int) -> tuple[Floats, Floats]:
        p, rows = self._model.size, np.arange(x.shape[1])
        stratum = self._groups.of(variables, len(rows))
        place = self._place.start + stratum.clip(0) * len(self.times) + k
        ratio = np.exp(values[:p] @ x[:p] + x[p:].sum(axis=0) - self._model.mean_offset)
        base = np.where(stratum < 0, np.nan, values[place].clip(1e-300))
        mean, gradient = np.exp(ratio * np.log(base)), np.zeros((self._place.stop, len(rows)))
        gradient[:p] = x[:p] * (mean * ratio * np.log(base))
        gradient[place, rows] = mean * ratio / base
        return mean, gradient


class Averages:
    """What `margins` needs of any regression but a mixed model."""

    def __init__(self, result: Result, times: object) -> None:
        self._result, (model, sample) = result, result.unwrapped
        wrappers = result.target, getattr(result.target, "model", None)
        is_split = getattr(result.call.request, "id", None) and isinstance(model, Cox | Aalen)
        if is_split or any(isinstance(each, ByPerson) for each in wrappers):
            raise InputError(
                "margins() needs a row for each person, and follow-up here is split into rows. Use "
                "survival() with rows of predictors."
            )
        self._times = None if times is None else np.unique(numbers("times", times))
        self._means = means = self._means_of(model, sample)
        if isinstance(means, _OfCox):
            self._times = means.times
        elif times is not None:
            raise InputError("margins() takes times= only for cox(). Leave it out.")
        self.margin_variables, self.outputs = means.variables, means.outputs

    def margin_levels(self, name: str) -> dict[str, float]:
        means = self._means
        variable = means.sample.variables[name]
        distinct = np.unique(variable.values[~np.isnan(variable.values)])
        factors = [f for parts in means.inputs.parts for f, _ in parts if name in f.variables]
        sizes = {len(f.coding) for f in factors if f.coding is not None}
        if variable.levels or len(distinct) in {1, 2, *sizes} or not factors:
            return {variable.label(v) if variable.levels else f"{v:.12g}": v for v in distinct}
        if sizes:
            raise InputError(
                f"{name} is a number that the formula cuts into levels, so it has no slope. Make "
                "those levels a column of the data, and name that."
            )
        return {}

    def estimate(self, settings: Sequence[Setting]) -> tuple[Derived, str]:
        """Each output at each setting, the outputs varying fastest; and what is averaged over."""
        count = len(self.outputs[1]) if self.outputs else 1
        if len(settings) * count > MOST_MEANS:
            raise InputError(
                f"This asks for {len(settings) * count:,} means, and the limit is {MOST_MEANS}. "
                "Use fewer levels in by=."
            )
        needs_weights = []

        def derivation(extension: Extension) -> tuple[slice, bool]:
            means = self._means_of(extension.model, extension.sample)
            means.prepare(extension)
            outcomes = [
                _Outcome(means, extension, each, k) for each in settings for k in range(count)
            ]
            target = _mean_of(
                [outcome.factor(f"mean {j + 1}") for j, outcome in enumerate(outcomes)]
            )
            needs_weights.append(extension.needs_weights(target))
            if needs_weights[-1] and not self._result.is_ordinary:
                self._check_identified()
            place = extension.add(
                target, lambda w: np.array([each.gradient(w) for each in outcomes])
            )
            return place, means.is_proportion and settings[0].slope is None

        return derive(self._result, derivation), self._basis(needs_weights[0])

    def _means_of(self, model: Target, sample: Sample) -> _Means:
        if isinstance(model, GEE | Effect):
            return _OfRegression(model.model, getattr(model, "long", sample))
        if isinstance(model, HasPredictions):
            return _OfRegression(model, sample)
        if isinstance(model, Cox):
            return _OfCox(model, sample, strata_of(self._result, model, sample), self._times)
        if isinstance(model, Aalen):
            return _OfAalen(model, sample)
        raise InputError(
            f"margins() needs a regression, and this fit is {self._result.call.target.title}. Use "
            "contrast() to compare its estimates."
        )

    def _check_identified(self) -> None:
        if not self._result.call.assumption.identifies_population:
            raise InputError(
                "margins() averages over the predictors, and this fit's assumption "
                "does not identify the distribution of the incomplete ones. If they are factors, "
                "name them in margins(), as its variable or by=. Otherwise use predict()."
            )

    def _basis(self, needs_weights: bool) -> str:
        result = self._result
        units = "subjects, and their visits" if isinstance(result.unwrapped[0], GEE) else "rows"
        within = "" if result.call.subset is None else " of the subset"
        if result.imputed:
            return f"The fitted means are averaged over all {units}{within}, in each imputation."
        if not needs_weights:
            return f"The fitted means are averaged over all {units}{within}."
        if result.is_ordinary:
            return (
                f"The fitted means are averaged over the complete {units}{within}, as the fit is."
            )
        return (
            f"The fitted means are averaged over all {units}{within}, allowing for missing "
            "predictors by the fit's own method."
        )


class _Outcome:
    """One output at one setting, for each of the extension's rows."""

    def __init__(self, means: _Means, extension: Extension, setting: Setting, output: int) -> None:
        self._means, self._setting, self._output = means, setting, output
        self._values, self._model = extension.values, extension.model
        self._sample = extension.sample

    def factor(self, name: str) -> Factor:
        free = frozenset(self._means.variables) - set(self._setting.values)
        values = self._at(self._means.sample.variables)[0]
        if not isinstance(self._model, GEE):
            return Factor(name, free, values[None], None, lambda given: self._at(given)[0][None])
        needs = frozenset(v for n in free for v in self._sample.aliases.get(n, (n,)))
        return Factor(
            name, needs & set(self._sample.analysis), self._model.over_visits(values)[None]
        )

    def gradient(self, weight: Floats) -> Floats:
        gradient = self._at(self._means.sample.variables)[1]
        if isinstance(self._model, GEE):
            gradient = self._model.over_visits(gradient)
        used = np.flatnonzero(weight)
        return np.asarray(gradient[:, used] @ weight[used] / weight.sum())

    def _at(self, given: _Variables) -> tuple[Floats, Floats]:
        rows, name = len(next(iter(given.values())).values), self._setting.slope
        variables = dict(given) | {
            key: replace(given[key], values=np.full(rows, value))
            for key, value in self._setting.values.items()
        }
        if name is None:
            return self._predicted(variables)
        own, x = self._means.sample.variables[name].values, given[name].values
        step, limits = STEP * np.nanstd(own), (np.nanmin(own), np.nanmax(own))
        high = np.where(x == limits[1], x, x + step)  # a spline may have no value beyond the data
        low = np.where(x == limits[0], x, x - step)
        up, down = (
            self._predicted(variables | {name: Variable(name, v, None)}) for v in (high, low)
        )
        return (up[0] - down[0]) / (high - low), (up[1] - down[1]) / (high - low)

    def _predicted(self, variables: _Variables) -> tuple[Floats, Floats]:
        x = reencode(self._means.inputs, variables)
        absent = np.isnan(x).any(axis=0)
        mean, gradient = self._means.at(self._values, np.nan_to_num(x), variables, self._output)
        return np.where(absent, np.nan, mean), gradient


def _mean_of(factors: Sequence[Factor]) -> Means:
    names = tuple(factor.name for factor in factors)
    values = np.vstack([np.ones(factors[0].values.shape), *(factor.values for factor in factors)])
    columns = unscaled(("Intercept", *names), values, [(), *(((f, 0),) for f in factors)])
    target = Means("Margins", names, columns, 1)
    # A regression for each, since together they are all but collinear.
    target.outcome_family = LINEAR
    return target
