"""From `subset=` to a target within that subgroup."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nonresponse.data.frame import Frame
from nonresponse.data.prepare import sample_of
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, NonresponseError
from nonresponse.findings import collect, note
from nonresponse.formula.condition import condition_on, encode_condition, parse_condition
from nonresponse.prose import plural
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import Approximable
from nonresponse.targets.request import Parsed
from nonresponse.targets.subset.target import subgroup

RARELY_OBSERVED = 0.05
"""A variable observed on a smaller proportion of the other rows was not meant for them."""


class Subset:
    """A parsed condition."""

    def __init__(self, text: object, frame: Frame, scope: Mapping[str, Any]) -> None:
        self._text, self._frame = str(text).strip(), frame
        self.terms = parse_condition(text, frame, scope, "subset")

    def is_complete(self, parsed: Parsed) -> bool:
        """Whether it is known which rows are in the subgroup, and nothing is missing there."""
        rows, names = parsed.units(self._frame)
        flag = self._flag(parsed)
        return not (np.isnan(flag).any() or any(rows.is_missing(n)[flag == 1].any() for n in names))

    def applied(
        self,
        parsed: Parsed,
        is_ordinary: bool,
        alone: str | None,
        is_imputed: bool,
        imputes_all: bool,
    ) -> Parsed:
        """The other rows serve the working models, unless there are none, or the analysis `alone`
        has to be of the subgroup by itself. Then they only keep their place in the design.

        A known subgroup is imputed by itself, so that no association is borrowed from the rest.
        """
        rows, names = parsed.units(self._frame)
        flag, unit = self._flag(parsed), "subject" if parsed.subjects or parsed.persons else "row"
        inside, outside, unknown = flag == 1, flag == 0, np.count_nonzero(np.isnan(flag))
        if is_imputed and parsed.subjects:
            alone = alone or "Imputation of long data"
        is_separate = is_imputed and not (unknown or imputes_all)
        if not inside.any():
            raise InputError(f"No {unit} is known to have {self._text}. Check subset=.")
        found = f"The subset {self._text} has {inside.sum():,} of {plural(len(flag), unit)}"
        observed = {name: np.count_nonzero(~rows.is_missing(name)[outside]) for name in names}
        skipped = [n for n, count in observed.items() if count < RARELY_OBSERVED * outside.sum()]
        if unknown and not is_ordinary and (alone or skipped):
            remedy = "Fill that in, or use method='cc'."
            if not alone:
                alone = f"{skipped[0]}, which is all but never observed outside it,"
                remedy = f"If {skipped[0]} does not apply there, fill it in with a value such as 0."
            raise InputError(
                f"{alone} needs the subset to be known, and {self._text} is missing for "
                f"{plural(unknown, unit)}. {remedy}"
            )
        if is_ordinary or alone or skipped or is_separate or inside.all():
            if unknown:
                note(f"{found}; {unknown:,} for which that is missing are left out too.")
            elif skipped and not is_ordinary:
                note(
                    f"{found}. The others lack {skipped[0]}, so the working models leave them out."
                )
            else:
                note(f"{found}, and only those are {'imputed and ' * is_imputed}counted here.")
            return replace(parsed, build=partial(self._titled, parsed.build), kept=inside)
        perhaps = f", and {unknown:,} more may be in it" if unknown else ""
        note(f"{found}{perhaps}. All {unit}s serve the working models.")
        build = partial(self._within, parsed.build, is_imputed)
        return replace(parsed, terms=[*parsed.terms, self.terms], build=build)

    def _flag(self, parsed: Parsed) -> Any:
        if parsed.subjects is None and parsed.persons is None:
            return condition_on(self._frame, self.terms, "subset")
        if parsed.persons is not None:
            changing = [
                name
                for name in self.terms.variables
                if parsed.persons.varies(self._frame.variable(name).values)
            ]
        else:
            assert parsed.subjects is not None
            changing = [n for n in self.terms.variables if parsed.subjects.at(n, 0) != n]
        if changing:
            raise InputError(
                f"subset= chooses whole subjects, and {changing[0]} changes between a subject's "
                "rows. To leave out some visits, take their rows out of the data."
            )
        return condition_on(parsed.units(self._frame)[0], self.terms, "subset")

    def _titled(self, build: Callable[[Sample], Target], sample: Sample) -> Target:
        target = build(sample)
        target.title += f", where {self._text}"
        return target

    def _within(
        self, build: Callable[[Sample], Target], is_imputed: bool, sample: Sample
    ) -> Target:
        """Levels, knots and checks are those of the subgroup. If the whole sample gives the same
        columns, the target is made there, since an imputation model can then integrate it."""
        flag = encode_condition(sample, self.terms, "subset")
        rows = np.flatnonzero(flag.values[0] == 1)
        own = sample_of(sample, rows)
        if not own.n_complete:
            raise InputError(
                f"No complete row has {self._text}. Widen subset=, or leave out the variables with "
                "most missing values."
            )
        for name in own.analysis if own.patterns else ():
            own.requirements.check_levels(own, own.variables[name])
        model = self._titled(build, own)
        if is_imputed:
            return subgroup(model, own, flag, rows, partial(build, sample))
        if sample.patterns and isinstance(model, Approximable):
            with suppress(NonresponseError), collect():
                whole = self._titled(build, sample)
                if whole.names == model.names and _agree(whole, model, rows):
                    return subgroup(whole, sample, flag, None)
        return subgroup(model, own, flag, rows)


def _agree(whole: Target, part: Target, rows: Any) -> bool:
    """Whether their columns are the same, in the data's units."""
    if whole.columns.names != part.columns.names or whole.size != part.size:
        return False
    first, second = (
        each.values[:, chosen] * each.scale[:, None] + each.center[:, None]
        for each, chosen in ((whole.columns, rows), (part.columns, slice(None)))
    )
    return not (np.abs(first - second) > 1e-9 * whole.columns.scale[:, None]).any()
