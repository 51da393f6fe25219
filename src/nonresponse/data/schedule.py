"""The visits of long data: their order, and which of them each subject was meant to have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_VISITS
from nonresponse.data.visit_order import identify, in_order
from nonresponse.errors import InputError
from nonresponse.prose import listing, plural

UNSCHEDULED = 0.05
"""A visit with no more than this proportion of its neighbours' outcomes was not planned."""

MOST_GROUPS, LEAST_EXPECTED = 30, 8
"""A group has a schedule of its own if it has no row at a visit where so many were expected."""

FEW_ATTEND_ALL, MANY_SKIP = 0.05, 0.25
"""There is no common schedule if so few subjects have every visit, and so many skip some."""

_ADD_ROWS = "If visits were missed, give each a row with an empty outcome"


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each row's `subject`, and its `visit` as a position in `labels`, or -1 if it is left out.

    Attributes
    ----------
    before
        The labels of visits that come before the first outcome. Their positions follow `labels`.
    planned
        By visit and subject, if not everyone was meant to have every visit.
    is_order_known
        False if the visits are labels in no order but the alphabet's.
    is_by_rank
        Whether the visits are each subject's first, second and so on, whatever their times.
    notes, doubts
        What was done, and what the user should check with advice on it.
    """

    subject: Ints
    subjects: list[object]
    visit: Ints
    labels: list[str]
    before: tuple[str, ...] = ()
    planned: Bools | None = None
    is_order_known: bool = True
    is_by_rank: bool = False
    notes: tuple[str, ...] = ()
    doubts: tuple[tuple[str, str], ...] = ()

    def table(self, rows: Bools | bool = True) -> Bools:
        """By visit and subject, whether there is one of these rows."""
        table = np.zeros((len(self.labels), len(self.subjects)), dtype=bool)
        rows = rows & (self.visit >= 0) & (self.visit < len(self.labels))
        table[self.visit[rows], self.subject[rows]] = True
        return table

    def without(self, dropped: Bools, earlier: int = 0) -> "Schedule":
        """Less some visits, of which the first few are kept as `before`."""
        kept = np.flatnonzero(~dropped)
        place = np.full(len(dropped) + len(self.before) + 1, -1)
        place[kept] = np.arange(len(kept))
        extra = [*range(len(dropped), len(place) - 1), *range(earlier)]
        place[extra] = len(kept) + np.arange(len(extra))
        labels, before = [self.labels[t] for t in kept], (*self.before, *self.labels[:earlier])
        return replace(self, visit=place[self.visit], labels=labels, before=before)


def common_schedule(long: Frame, id: str, time: str) -> Schedule:
    """Every value of `time` is a visit that was planned for everyone."""
    subject, subjects = identify(long, "id", id)
    visit, labels, is_known = in_order(long, time)
    cells = pd.Index(visit * len(subjects) + subject)
    if (repeated := np.flatnonzero(cells.duplicated())).size:
        first = repeated[0]
        raise InputError(
            f"{plural(len(repeated), 'row')} {'repeats' if len(repeated) == 1 else 'repeat'} "
            f"a visit, such as {id} = {subjects[subject[first]]} at {time} = "
            f"{labels[visit[first]]}. Keep one row for each subject and visit."
        )
    return Schedule(subject, subjects, visit, labels, is_order_known=is_known)


def infer_schedules(
    long: Frame, id: str, time: str, outcomes: Sequence[str], predictors: Sequence[str]
) -> tuple[Schedule, Schedule]:
    """The visits to model when some are missing, and those of the ordinary fit."""
    whole = common_schedule(long, id, time)
    observed = ~np.any([long.is_missing(name) for name in outcomes], axis=0)
    if not observed.any():
        return whole, whole
    counts = np.bincount(whole.visit[observed], minlength=len(whole.labels))
    extra = _unscheduled(counts)
    regular = (counts > 0) & ~extra
    if regular.sum() > MAX_VISITS or 2 * counts[extra].sum() > counts.sum():
        return _own_schedules(whole, time, observed)

    schedule, earlier = whole, int(np.argmax(counts > 0))
    if not counts.all():
        fact = f"{time} = {_named(whole, counts == 0)} has no outcome, and is not modelled."
        schedule = replace(whole, notes=(fact,)).without(counts == 0, earlier)
    every, extra = schedule, extra[counts > 0]
    if extra.any():
        lost = every.table(observed)[extra].sum()
        doubt = (
            f"Few subjects have an outcome at {time} = {_named(every, extra)}, which is taken as "
            f"unscheduled: the estimates leave out {plural(lost, 'row')}.",
            "Assign such rows to a planned visit, or remove them; method='cc' uses them.",
        )
        schedule = replace(every.without(extra), doubts=(doubt,))
    schedule = _by_group(schedule, long, time, predictors)
    if _lacks_common_schedule(schedule):
        return _own_schedules(whole, time, observed)
    if not extra.any():
        return schedule, schedule
    if len(every.labels) > MAX_VISITS:
        return schedule, replace(_own_schedules(whole, time, observed)[1], notes=(), doubts=())
    planned = every.table(observed)
    planned[~extra] = True if schedule.planned is None else schedule.planned
    return schedule, replace(every, planned=planned, doubts=schedule.doubts[1:])


def _named(schedule: Schedule, visits: Bools) -> str:
    return listing([schedule.labels[t] for t in np.flatnonzero(visits)], 5)


def _unscheduled(counts: Ints) -> Bools:
    """Dropout makes the last visits rare too, so they are compared with the visit before."""
    later = np.maximum.accumulate(counts[::-1])[::-1]
    extra, previous = np.zeros(len(counts), dtype=bool), 0
    for t in np.flatnonzero(counts):
        usual = max(previous, later[t])
        extra[t] = counts[t] <= max(UNSCHEDULED * usual, usual >= 10)
        previous = previous if extra[t] else counts[t]
    return extra


def _by_group(schedule: Schedule, long: Frame, time: str, predictors: Sequence[str]) -> Schedule:
    """A visit was not planned for a group, such as an arm, in which no one has a row for it."""
    attended = schedule.table()
    planned, found = np.ones_like(attended), []
    for name in predictors if not attended.all() else ():
        variable = long.variable(name)
        values = np.full(len(schedule.subjects), np.nan)
        np.fmax.at(values, schedule.subject, variable.values)
        levels = np.unique(values[~np.isnan(values)])
        if len(levels) > MOST_GROUPS or (variable.values < values[schedule.subject]).any():
            continue
        for level in levels:
            group = values == level
            if group.all() or not (has := attended[:, group].any(axis=1)).any():
                continue
            expected = attended[:, ~group].mean(axis=1) * group.sum()
            if (never := ~has & (expected >= LEAST_EXPECTED)).any():
                planned[np.ix_(never, group)] = False
                found.append(
                    f"{name} = {variable.label(level)} at {time} = {_named(schedule, never)}"
                )
    if not found:
        return schedule
    doubt = (
        f"There is no row for {listing(found, 3, '; ')}, so those visits are taken as not planned.",
        f"{_ADD_ROWS}.",
    )
    return replace(schedule, planned=planned, doubts=(*schedule.doubts, doubt))


def _lacks_common_schedule(schedule: Schedule) -> bool:
    attended = schedule.table()
    absent = ~attended if schedule.planned is None else schedule.planned & ~attended
    returns = np.logical_or.accumulate(attended[::-1])[::-1]
    attend_all, skip = (~absent.any(axis=0)).sum(), (absent & returns).any(axis=0).mean()
    few = min(FEW_ATTEND_ALL * len(schedule.subjects), 5 * len(schedule.labels))
    return bool(attend_all == 0 or (attend_all < few and skip >= MANY_SKIP))


def _own_schedules(whole: Schedule, time: str, observed: Bools) -> tuple[Schedule, Schedule]:
    """A subject's rows are all that was planned, and are numbered in order."""
    order = np.lexsort([whole.visit, whole.subject])
    rank, owner = np.empty(len(order), dtype=np.intp), whole.subject[order]
    rank[order] = np.arange(len(order)) - np.searchsorted(owner, owner)
    if rank.max() >= MAX_VISITS:
        raise InputError(
            f"A subject has {rank.max() + 1:,} visits, and the limit is {MAX_VISITS}. Average the "
            f"rows over coarser intervals of {time}."
        )
    fact = (
        f"The subjects have no common schedule of {time}, so a visit counts as missed only if it "
        "has a row with an empty cell."
    )
    said: dict[str, Any] = {"notes": (fact,)}
    if observed.all():
        said = {"doubts": ((fact, f"{_ADD_ROWS}, or name the planned visit as time=."),)}
    ranked = replace(whole, visit=rank, labels=[str(k + 1) for k in range(rank.max() + 1)], **said)
    if not (has_outcome := np.asarray(ranked.table(observed).any(axis=1))).all():
        ranked = ranked.without(~has_outcome, int(np.argmax(has_outcome)))
    ranked = replace(ranked, planned=ranked.table(), is_by_rank=True)
    if len(whole.labels) > MAX_VISITS or not whole.table(observed).any(axis=1).all():
        return ranked, ranked
    return ranked, replace(whole, planned=whole.table(), **said)
