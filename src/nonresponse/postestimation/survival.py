"""Survival curves with their medians, restricted means and differences."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_COEFFICIENTS
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.estimates import Estimates
from nonresponse.findings import warn
from nonresponse.formula.encode import new_variables, reencode
from nonresponse.postestimation.extension import Derived, Extension, derive
from nonresponse.prose import listing, plural
from nonresponse.result import Result
from nonresponse.targets.base import Target
from nonresponse.targets.cox import Cox
from nonresponse.targets.protocols import level_named
from nonresponse.targets.request import numbers
from nonresponse.targets.survival.curves import NOT_REACHED, Curve, CurveQuantities, Quantity
from nonresponse.targets.survival.groups import Groups, known_rows
from nonresponse.targets.survival.request import KaplanMeier

MOST_STEPS, LEAST_STEPS, MOST_VALUES = 150, 12, 2 * 10**7
"""Of a whole curve, which has fewer steps where there are many rows or curves."""

MOST_EXACT_STEPS = 3000

_Wanted = Callable[[int, Curve], list[Quantity]]


class SurvivalCurves:
    """`labels` says what each of the `estimates` is: its curve, its quantity and its time."""

    def __init__(
        self, result: Result, data: object = None, times: object = None, reference: object = None
    ) -> None:
        model, sample = result.unwrapped
        if not isinstance(model, Cox | KaplanMeier):
            raise InputError(
                f"survival() needs a fit by survival() or cox(), and this fit is "
                f"{result.call.target.title}."
            )
        if data is not None and isinstance(model, KaplanMeier):
            raise InputError(
                "Kaplan-Meier curves are those of the formula's groups, so they take no data. Give "
                "the times as times=."
            )
        self.result, self._frame = result, None if data is None else Frame(data)
        self.is_average = data is None and isinstance(model, Cox)
        self._groups, self._curves = self._curves_of(model, sample)
        self.names = [curve.name for curve in self._curves]
        if times is None and model.grid:
            times = model.grid[1]
        given = None if times is None else np.unique(numbers("times", times))
        self.times = self._groups.checked(given, [curve.group for curve in self._curves])
        if len(self.names) * (len(self.times) + 2) > MAX_COEFFICIENTS // 2:
            raise InputError(
                f"{plural(len(self.names), 'curve')} at {plural(len(self.times), 'time')} is past "
                f"the limit of {MAX_COEFFICIENTS // 2:,} estimates. Use fewer rows or times. For "
                "curves that average over the rows, use margins()."
            )
        self.reference = self._reference(reference)
        self.labels, found = self._derive(self._quantities)
        own = np.eye(len(self.labels))
        self.estimates = found.combined(self.labels["curve"].tolist(), own)
        others = (self.labels["curve"] != self.reference).to_numpy()
        apart = own[others] - np.tile(own[~others], (len(self.names) - 1, 1))
        self.difference_labels = self.labels[others].reset_index(drop=True)
        self.difference_labels["curve"] += f" - {self.reference}"
        self.differences = found.combined(self.difference_labels["curve"].tolist(), apart)

    def table(self, quantity: str, alpha: float = 0.05) -> pd.DataFrame:
        table = _tidy(self.labels, self.estimates, alpha)
        unused = ["quantity", "statistic", "p_value", *["time"] * (quantity == "median")]
        return table[table["quantity"] == quantity].drop(columns=unused).reset_index(drop=True)

    def difference_table(self, alpha: float = 0.05) -> pd.DataFrame:
        return _tidy(self.difference_labels, self.differences, alpha)

    def whole(self, alpha: float = 0.05) -> pd.DataFrame:
        return _tidy(*self._whole, alpha).drop(columns=["quantity", "statistic", "p_value"])

    def steps(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each curve at every exit time, with the complete rows' numbers at risk and leaving."""
        tables = []
        for k, curve in enumerate(self._curves):
            times = self._groups.event_times(curve.group)
            if len(times) > MOST_EXACT_STEPS:
                warn(
                    f"The curve {curve.name} has {len(times):,} event times, and steps only at "
                    f"{MOST_EXACT_STEPS:,} of them. For its exact heights, give survival() times=."
                )
                times = times[np.linspace(0, len(times) - 1, MOST_EXACT_STEPS).round().astype(int)]
            times = np.union1d(times, 0.0)
            count = max(min(MOST_VALUES // len(self.result.sample), 2 * MOST_STEPS), LEAST_STEPS)
            parts = [self._at(k, times[i : i + count], alpha) for i in range(0, len(times), count)]
            counts = pd.DataFrame(self._groups.counts(curve.group))
            tables.append(pd.merge_asof(counts, pd.concat(parts), on="time"))
        return pd.concat(tables, ignore_index=True)

    def _at(self, number: int, times: Floats, alpha: float) -> pd.DataFrame:
        labels, found = self._derive(
            lambda k, curve: [Quantity(curve, "probability", t) for t in times if k == number]
        )
        return _tidy(labels, found.combined(labels["curve"].tolist(), np.eye(len(labels))), alpha)

    @cached_property
    def _whole(self) -> tuple[pd.DataFrame, Estimates]:
        room = min(MOST_VALUES // len(self.result.sample), MAX_COEFFICIENTS // 2)
        count = int(np.clip(room // len(self.names), LEAST_STEPS, MOST_STEPS))
        grids = []
        for curve in self._curves:
            times = self._groups.event_times(curve.group)
            if len(times) > count:
                times = times[np.linspace(0, len(times) - 1, count).round().astype(np.intp)]
            grids.append(np.union1d(times, [0.0, self._groups.end(curve.group)]))
        labels, found = self._derive(lambda k, c: [Quantity(c, "probability", t) for t in grids[k]])
        return labels, found.combined(labels["curve"].tolist(), np.eye(len(labels)))

    def _quantities(self, k: int, curve: Curve) -> list[Quantity]:
        return [
            *(Quantity(curve, "probability", t) for t in self.times),
            Quantity(curve, "median"),
            Quantity(curve, "restricted mean", self.times[-1]),
        ]

    def _derive(self, wanted: _Wanted) -> tuple[pd.DataFrame, Derived]:
        def listed(curves: Sequence[Curve]) -> list[Quantity]:
            return [each for k, curve in enumerate(curves) for each in wanted(k, curve)]

        def derivation(extension: Extension) -> tuple[slice, Bools]:
            groups, curves = self._curves_of(extension.model, extension.sample)
            quantities = listed(curves)
            place = add_curves(extension, groups, quantities)
            found = extension.values[place]
            found[found == NOT_REACHED] = np.nan
            return place, np.array([each.kind == "probability" for each in quantities])

        rows = [(each.curve.name, each.kind, each.time) for each in listed(self._curves)]
        labels = pd.DataFrame(rows, columns=["curve", "quantity", "time"])
        return labels, derive(self.result, derivation)

    def _curves_of(self, model: Target, sample: Sample) -> tuple[Groups, list[Curve]]:
        if isinstance(model, KaplanMeier):
            return model.groups, model.curves
        assert isinstance(model, Cox)
        groups = strata_of(self.result, model, sample)
        if self._frame is None:
            x = model.columns.values[: model.width, sample.complete]
            return groups, curves_at(np.average(x, 1, sample.frequency[sample.complete]), groups)
        return groups, _curves_of_rows(model, sample, groups, self._frame)

    def _reference(self, given: object) -> str:
        if given is None or str(given) in self.names:
            return self.names[0] if given is None else str(given)
        levels = [name.partition("=")[2] or name for name in self.names]
        return self.names[levels.index(level_named("the curve", levels, given))]


def add_curves(extension: Extension, groups: Groups, quantities: Sequence[Quantity]) -> slice:
    model = extension.model
    if isinstance(model, KaplanMeier):
        return extension.add(CurveQuantities(model.hazards, groups, model.columns, quantities))
    assert isinstance(model, Cox)
    target = CurveQuantities((model, extension.theta), groups, model.columns, quantities)
    return extension.add(target, target.by_coefficients)


def strata_of(result: Result, model: Cox, sample: Sample) -> Groups:
    known = known_rows(result.call.frame, model.survival) if result.imputed else None
    return Groups(sample, model.survival.strata, model.rows, known)


def curves_at(x: Floats, groups: Groups) -> list[Curve]:
    """One in each stratum."""
    return [Curve(name or "average", k, x) for k, name in enumerate(groups.names)]


def _curves_of_rows(model: Cox, sample: Sample, groups: Groups, frame: Frame) -> list[Curve]:
    """Each is named by the variables in which the rows differ."""
    columns = model.columns.select(range(model.width))
    needs = frozenset(groups.variables).union(*columns.needs)
    variables = new_variables(sample, frame, [name for name in sample.variables if name in needs])
    if not len(frame):
        raise InputError("survival() needs at least one row of predictors, and the data have none.")
    if blank := [name for name, each in variables.items() if np.isnan(each.values).any()]:
        raise InputError(
            f"A curve needs every predictor, and {listing(blank)} has missing values in these "
            "rows. Fill them in, or leave those rows out."
        )
    shown = [each for each in variables.values() if np.ptp(each.values) > 0]
    names = [
        ", ".join(f"{each.name}={each.label(each.values[i])}" for each in shown)
        for i in range(len(frame))
    ]
    if len(shown) > 3 or not shown or len(set(names)) < len(names):
        labels = frame.index if frame.index.is_unique else range(len(frame))
        names = [f"row {label}" for label in labels]
    x: Floats = reencode(columns, variables)
    return list(map(Curve, names, groups.of(variables, len(frame)).tolist(), x.T))


def _tidy(labels: pd.DataFrame, estimates: Estimates, alpha: float) -> pd.DataFrame:
    return pd.concat([labels, estimates.tidy(alpha=alpha).drop(columns="term")], axis=1)
