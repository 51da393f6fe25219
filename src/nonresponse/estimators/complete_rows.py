"""What the weighting estimators need of the complete rows.

They solve sum_i R_i U_i / pi_i = 0, perhaps augmented, where R_i marks a complete row and pi_i is
its probability. That needs positivity, pi_i > 0: complete rows must exist, must have every level
and cell that the incomplete rows have, and must determine every coefficient.
"""

from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.checks import absent_levels, count_rows, number_hint
from nonresponse.data.sample import DescribeCells, Pattern, Requirements, Sample
from nonresponse.data.unused import IncompleteLevelError
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import note, warn
from nonresponse.prose import listing, plural

COSTLY_PROPORTION = 0.25
"""Warn when auxiliary variables take away more than this proportion of the complete rows."""

SEVERE_PROPORTION = 0.4
"""Variables that an assumption needs draw the warning only if they leave less than this."""

UNLIKE_PROPORTION = 0.02
"""Of all rows. Fewer that are unlike any complete row cannot move an estimate far."""

_IMPUTE = " Or use multiple imputation: method='mi'."


@dataclass(frozen=True)
class CompleteRows(Requirements):
    """Auxiliary variables that are not `optional` belong to the assumption: their cost is noted."""

    optional: bool = True
    row_name = "complete row"

    def rank_rows(self, sample: Sample) -> slice:
        return sample.complete

    def check_patterns(self, sample: Sample) -> None:
        if sample.n_complete:
            return
        missing = _missing_counts(sample, sample.patterns)
        gains = _missing_counts(sample, tuple(p for p in sample.patterns if len(p.missing) == 1))
        remedy = "Leave out the variables with most missing values."
        if gains:
            best = max(missing, key=lambda name: gains.get(name, 0))
            remedy = f"Leaving out {best} would give {plural(gains[best], 'complete row')}."
        raise InputError(
            "There are no complete rows, and this method needs some. The missing values are in "
            f"{listing([f'{name} ({count:,.0f})' for name, count in missing.items()])}. {remedy} "
            "Multiple imputation needs none: use method='mi'."
        )

    def check_levels(self, sample: Sample, variable: Variable) -> None:
        """No weighting of the complete rows can stand for a level that none of them has."""
        if absent := absent_levels(variable, sample.complete):
            levels = _named(variable, absent)
            rows = count_rows(np.isin(variable.values, absent), sample.design.counts)
            remedy = number_hint(variable) or (
                "Merge rare levels, leave those rows out, or leave out the variables that they are "
                "missing."
            )
            raise InputError(
                f"No complete row has {variable.name} = {levels}, which "
                f"{plural(rows, 'incomplete row')} {'has' if rows == 1 else 'have'}, so the "
                f"complete rows cannot stand for them. {remedy}{_IMPUTE}"
            )

    def check_size(self, sample: Sample, size: int, model: str) -> None:
        if (rows := sample.count(sample.complete)) < size:
            remedy = ""
            if missing := _missing_counts(sample, sample.patterns):
                worst = next(iter(missing))
                remedy = (
                    f", or leave out {worst}, which has {plural(missing[worst], 'missing value')}"
                )
            raise InputError(
                f"{model} has {size:,} coefficients but only {plural(rows, 'complete row')}. Use "
                f"fewer terms{remedy}.{_IMPUTE * bool(missing)}"
            )

    def check_cells(
        self, sample: Sample, argument: str, first: Ints, describe: DescribeCells
    ) -> None:
        # Complete rows come first, so a cell's first row is complete if any of its rows is.
        if (empty := first >= sample.n_complete).any():
            cells, rows = describe(empty)
            raise InputError(
                f'{argument}="saturated" needs a complete row in every cell, but none has '
                f"{listing(cells, 3, '; ')} ({plural(rows, 'incomplete row')}). Merge levels, or "
                "give a formula with fewer interactions."
            )

    def review_dependent(self, sample: Sample, name: str, column: Floats, others: Floats) -> None:
        """Rows that break the relation are like a level that no complete row has."""
        if sample.cache.get("warned of unlike rows"):
            return
        rows = sample.complete
        fitted = np.linalg.lstsq(others[:, rows].T, column[rows])[0] @ others
        unlike = count_rows(np.abs(column - fitted) > 1e-3, sample.design.counts)
        if unlike > UNLIKE_PROPORTION * sample.count():
            sample.cache["warned of unlike rows"] = True
            warn(
                f"No complete row resembles {plural(unlike, 'incomplete row')}: the other terms "
                f"determine {name} on the complete rows, but not on those. The working models "
                "cannot allow for it, so the estimates may be biased.",
                "Merge rare levels, or leave those rows out.",
            )

    def review(self, sample: Sample) -> None:
        """Say what rows with nothing observed do, and what the auxiliary variables cost."""
        if not sample.patterns:
            return
        last = sample.patterns[-1]
        if len(last.missing) == len(sample.variables) > 1:
            note(
                f"{plural(last.count, 'row')} {'has' if last.count == 1 else 'have'} nothing "
                "observed, and so can inform only the probability of being complete."
            )
        lost = tuple(p for p in sample.patterns if p.missing.isdisjoint(sample.analysis))
        after = sample.count(sample.complete)
        before = after + sum(pattern.count for pattern in lost)
        if after < (1 - COSTLY_PROPORTION) * before:
            costs = [f"{name} ({n:,.0f})" for name, n in _missing_counts(sample, lost).items()]
            text = (
                f"Missing values in auxiliary variables cut the complete rows from {before:,.0f} "
                f"to {after:,.0f}; the rows lost are missing {listing(costs, 3)}."
            )
            if self.optional or after < SEVERE_PROPORTION * before:
                warn(
                    f"{text} That can cost more than the variables add, so try the fit without "
                    "them."
                )
            else:
                note(text)


class OrdinaryRows(CompleteRows):
    """The ordinary fit ignores incomplete rows, and with them any level that only they have."""

    def check_levels(self, sample: Sample, variable: Variable) -> None:
        """A column with two values keeps both, as it would if they were 0 and 1."""
        if variable is sample.variables.get(variable.name) and len(variable.levels or ()) <= 2:
            return
        if absent := absent_levels(variable, sample.complete):
            rows = np.isin(variable.values, absent)
            raise IncompleteLevelError(
                f"No complete row has {variable.name} = {_named(variable, absent)}, so the fit "
                "leaves that out, and counts it as missing on "
                f"{plural(count_rows(rows, sample.design.counts), 'row')}.",
                variable.name,
                sample.order[rows],
            )


class AvailableVisits(Requirements):
    """The ordinary fit to repeated measures needs complete visits, but no complete subject."""

    @property
    def of_visits(self) -> Requirements:
        return OrdinaryRows()


def _named(variable: Variable, codes: list[float]) -> str:
    levels = variable.levels
    return listing([repr(levels[int(code)]) if levels else f"{code:g}" for code in codes])


def _missing_counts(sample: Sample, patterns: tuple[Pattern, ...]) -> dict[str, float]:
    """Each variable's number of missing values in these patterns, largest first."""
    counts = {n: sum(p.count for p in patterns if n in p.missing) for n in sample.variables}
    return {n: counts[n] for n in sorted(counts, key=lambda n: -counts[n]) if counts[n]}
