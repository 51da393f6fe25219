"""What a trial's analyses show by default: the difference between arms at the last visit."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from nonresponse.assumptions.reference_based import ReferenceBased
from nonresponse.findings import collect
from nonresponse.pipeline import run
from nonresponse.postestimation.dropout import Dropout, arms_of
from nonresponse.postestimation.margins import Adjusted
from nonresponse.result import Result
from nonresponse.targets.mmrm.target import MMRM
from nonresponse.targets.protocols import level_named

_CONTROLS = ("placebo", "control", "0", "false")


@dataclass(frozen=True)
class Arms:
    """`reference` is None if neither the user nor a level's name says which it is."""

    variable: str
    reference: object

    def margins(self, result: Result) -> Adjusted:
        return Adjusted(result, self.variable, _trial(result).layout.time, self.reference)

    def others(self, result: Result) -> str | None:
        """The condition of not being in the reference arm, if that is known."""
        if self.reference is None:
            return None
        target = _trial(result)
        codes, levels = (
            target.margin_levels(self.variable),
            target.long.variables[self.variable].levels,
        )
        code = codes[level_named(self.variable, list(codes), self.reference)]
        value = np.asarray(levels[int(code)]).item() if levels else float(code)
        name = self.variable if self.variable.isidentifier() else f"`{self.variable}`"
        return f"{name} != {value!r}"

    def effects(self, result: Result) -> pd.DataFrame:
        """Each other arm's difference at the last visit, as a row of coefficients."""
        rows = self.margins(result).differences
        assert rows is not None
        visit = rows.labels.iloc[:, -1].to_numpy()
        table = pd.DataFrame(rows.coefficients, rows.estimates.names, result.estimates.names)
        return table[visit == visit[-1]]


def arms_in(result: Result, *assumptions: object) -> Arms | None:
    """Those of a reference-based assumption. Otherwise the only factor of the subjects that
    interacts with the visit, or the only one that there is."""
    target = result.target
    if not isinstance(target, MMRM):
        return None
    for assume in (result.call.assume, *assumptions):
        if isinstance(assume, ReferenceBased) and assume.arm in target.predictors:
            return Arms(str(assume.arm), assume.reference)
    kinds = {name: target.subjects.at(name, 0) for name in target.predictors}
    factors = {
        name for name in kinds if kinds[name] == name and len(target.margin_levels(name)) > 1
    }
    timed = [needs for needs in target.columns.needs if any(kinds.get(n, n) is None for n in needs)]
    found = factors & frozenset().union(*timed) or factors
    if len(found) != 1:
        return None
    [name] = found
    controls = [level for level in target.margin_levels(name) if level.casefold() in _CONTROLS]
    return Arms(name, controls[0] if len(controls) == 1 else None)


def followed(result: Result) -> tuple[pd.DataFrame, list[str]] | tuple[None, None]:
    """For a trial, a contrast of every term and then the arms' effects; and the latter's names."""
    if (arms := arms_in(result)) is None:
        return None, None
    effects, names = arms.effects(result), result.estimates.names
    return pd.concat([pd.DataFrame(np.eye(len(names)), names, names), effects]), list(effects.index)


def shiftable(result: Result) -> Result:
    """The likelihood imputes nothing, so its shifts are of conditional means."""
    if result.call.chosen_method != "likelihood" or result.is_ordinary:
        return result
    variance = result.call.variance.replace("model-based", "adjusted")
    with collect():
        return run(result.call_with({"method": "conditional-mean", "variance": variance}))


def dropout_in(result: Result, arms: Arms | None) -> Dropout:
    target = _trial(result)
    if result.imputed:  # whose own target has no missed visits
        with collect():
            target = cast(MMRM, result.imputed.estimator.completion.build(result.sample))
    layout, by, counts = target.layout, arms.variable if arms else None, target.sample.design.counts
    arm, labels = arms_of(target.subjects, by)
    counts = np.ones(len(layout.y)) if counts is None else counts
    outcome = target.outcome, target.observed, {target.outcome: layout.y}
    return Dropout(
        layout.time, list(layout.visits), by, labels, arm[target.sample.order], counts, *outcome
    )


def _trial(result: Result) -> MMRM:
    assert isinstance(result.target, MMRM)
    return result.target
