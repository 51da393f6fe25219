"""From a formula to Kaplan-Meier probabilities, in each group and at chosen times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_COEFFICIENTS
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.formula.columns import concatenate
from nonresponse.formula.encode import encode_cells
from nonresponse.formula.terms import Terms
from nonresponse.prose import plural
from nonresponse.targets.by_person import CurvesByPerson, Survival
from nonresponse.targets.follow_up import SurvivalModel, follow_up, parse_survival
from nonresponse.targets.regression import HasRegressions, Regression, proportional_hazards
from nonresponse.targets.request import Parsed, Prediction, Request, Setting, numbers
from nonresponse.targets.survival.curves import Curve, CurveQuantities, Quantity
from nonresponse.targets.survival.groups import Groups, known_rows


@dataclass(frozen=True)
class SurvivalRequest(Request):
    formula: str
    times: float | Sequence[float] | None
    id: str | None = None

    @property
    def text(self) -> str:
        return self.formula

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        written = parse_survival(self.formula, frame, scope, [*exclude, self.id or ""])
        if written.model.offset:
            raise InputError("Kaplan-Meier curves take no offset(). Use cox().")
        by = Terms.of(dict.fromkeys([*written.model.predictors.factors, *written.strata.factors]))
        survival = SurvivalModel(replace(written.model, predictors=by), written.times, Terms.of([]))
        times = None if self.times is None else np.unique(numbers("times", self.times))

        def parsed(known: Bools | None) -> Parsed:
            build = partial(_kaplan_meier, survival, times, known)
            return Survival(survival, frame, self.id, build, CurvesByPerson).parsed

        def arrange(setting: Setting) -> Parsed:
            known = known_rows(frame, replace(survival, strata=by)) if setting.is_imputed else None
            found = parsed(known)
            return replace(found.arrange(setting) if found.arrange else found, groups=[by])

        return replace(parsed(None), arrange=arrange)

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        raise InputError("predict() needs a regression. This fit's curves are in survival().")


def _kaplan_meier(
    survival: SurvivalModel, times: Floats | None, known: Bools | None, _: object, sample: Sample
) -> "KaplanMeier":
    return KaplanMeier(survival, times, known, sample)


class KaplanMeier(CurveQuantities, HasRegressions):
    """In theta, times vary fastest."""

    def __init__(
        self, survival: SurvivalModel, times: Floats | None, known: Bools | None, sample: Sample
    ) -> None:
        self._survival, by = survival, survival.model.predictors
        rows = follow_up(sample, replace(survival, strata=by))
        groups, columns = Groups(sample, by, rows, known), rows.columns
        if by.terms:
            cells = encode_cells(sample, by)
            for name, values in zip(cells.names, cells.values, strict=True):
                if name not in groups.names and (values == 1).any():
                    raise InputError(
                        f"No complete row has {name}, so its curve cannot be estimated. Merge that "
                        "group with another, or leave it out with subset=."
                    )
            columns = concatenate(cells, columns)
        times = groups.checked(times, range(len(groups)))
        if len(groups) * len(times) > MAX_COEFFICIENTS:
            raise InputError(
                f"{plural(len(groups), 'curve')} at {len(times):,} times is past the limit of "
                f"{MAX_COEFFICIENTS:,} estimates. Use fewer times=."
            )
        self.curves = [Curve(name or "survival", k) for k, name in enumerate(groups.names)]
        wanted = [Quantity(curve, "probability", t) for curve in self.curves for t in times]
        super().__init__(rows, groups, columns, wanted)
        self.grid = [curve.name for curve in self.curves], times.tolist()
        self.title = f"Kaplan-Meier estimate of {rows.label}"
        events = groups.copies @ (rows.event if known is None else rows.event & known[sample.order])
        note(
            f"The complete rows have {plural(events, 'event')}. Estimates are probabilities of "
            "being free of the event.",
            "For curves, medians and restricted means, use survival().",
        )

    def regressions(self) -> Sequence[Regression]:
        """A Cox model of the groups."""
        cells = len(self.columns) - len(self._survival.times) - 1
        terms = [j for j in range(cells) if self.columns.names[j] in self.groups.names][1:]
        borrowed = proportional_hazards(self._survival, self.columns, terms)
        return [replace(borrowed, hazards_may_cross=True)] if terms else []
