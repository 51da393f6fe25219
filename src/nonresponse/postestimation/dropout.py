"""Who left a study and when, and how they were doing until then."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_DISCRETE_VALUES
from nonresponse.data.long import WideFrame
from nonresponse.data.survey import read_design
from nonresponse.errors import InputError
from nonresponse.findings import collect
from nonresponse.postestimation.patterns import Names, PatternCounts, chosen_names, counted

NO_VISIT = "none"


@dataclass(frozen=True, eq=False)
class Dropout:
    """Arrays are by subject and visit. A visit is `attended` if it has the `outcome`, or without
    one any value. `measures` holds the numbers that change between visits."""

    time: str
    visits: list[str]
    by: str | None
    arms: list[str]
    arm: Ints
    counts: Floats
    outcome: str | None
    attended: Bools
    measures: Mapping[str, Floats]

    @property
    def stay(self) -> Ints:
        """The number of visits up to the last that was attended."""
        return np.asarray((self.attended * np.arange(1, len(self.visits) + 1)).max(axis=1))

    def table(self) -> pd.DataFrame:
        gone, tables = np.arange(len(self.visits)) >= self.stay[:, None], []
        for k, arm in enumerate(self.arms):
            counts = self.counts * (self.arm == k)
            states = {
                "subjects": np.ones_like(gone),
                "observed": self.attended,
                "intermittent": ~self.attended & ~gone,
                "dropped_out": gone,
            }
            totals = {name: (counts @ state).astype(np.int64) for name, state in states.items()}
            share = totals["dropped_out"] / totals["subjects"]
            tables.append(
                pd.DataFrame({"arm": arm, "visit": self.visits, **totals, "share": share})
            )
        return self._joined(tables)

    def profiles(self) -> pd.DataFrame:
        if not self.measures:
            raise InputError("Profiles need a number that changes between visits. Name one.")
        stay, tables = self.stay, []
        for name, values in self.measures.items():
            for k, last in np.unique(np.column_stack([self.arm, stay]), axis=0):
                counts = self.counts * (self.arm == k) * (stay == last)
                sizes = counts @ ~np.isnan(values)
                used = sizes > 0
                columns = {
                    "variable": name,
                    "arm": self.arms[k],
                    "last_visit": self.visits[last - 1] if last else NO_VISIT,
                    "visit": np.array(self.visits)[used],
                    "subjects": sizes[used].astype(np.int64),
                    "mean": (counts @ np.nan_to_num(values))[used] / sizes[used],
                }
                tables.append(pd.DataFrame(columns))
        return self._joined(tables)

    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(tables, ignore_index=True)
        return table.drop(columns="arm") if self.by is None else table


def long_patterns(
    frame: Frame, variables: Names, counts: str | None, id: str, time: str, by: str | None
) -> tuple[PatternCounts, Dropout]:
    names = chosen_names(frame, variables, [id, time, by, counts])
    masks: dict[str, Bools] = {}
    present: dict[str, Bools] = {}
    measures: dict[str, Floats] = {}
    with collect():
        subjects = WideFrame(frame, id, time, ())
        copies = read_design(subjects, {"counts": counts})[0].counts
        for name in names:
            missing = np.ones((len(subjects), len(subjects.labels)), dtype=bool)
            missing[subjects.subject, subjects.visit] = frame.is_missing(name)
            try:
                first = subjects.at(name, 0)
            except InputError:  # such as dates, which no model can use
                first, is_number = "", False
            else:
                is_number = frame.variable(name).levels is None
            if first == name:
                masks[name] = np.asarray(missing.all(axis=1))
            elif first is not None:
                present[name] = ~missing
                masks |= {
                    f"{name}[{label}]": missing[:, t] for t, label in enumerate(subjects.labels)
                }
                if is_number:
                    measures[name] = np.full(missing.shape, np.nan)
                    measures[name][subjects.subject, subjects.visit] = frame.variable(name).values
    if not present:
        raise InputError(
            "None of these variables changes between a subject's visits. Name the outcome."
        )
    outcome = None if variables is None and len(present) > 1 else next(iter(present))
    attended = present[outcome] if outcome else np.any(list(present.values()), axis=0)
    weight = np.ones(len(subjects)) if copies is None else copies
    arm, arms = arms_of(subjects, by)
    found = Dropout(time, subjects.labels, by, arms, arm, weight, outcome, attended, measures)
    return counted(masks, weight, "subject"), found


def arms_of(subjects: WideFrame, by: str | None) -> tuple[Ints, list[str]]:
    """Each subject's position among the labels."""
    if by is None:
        return np.zeros(len(subjects), dtype=np.intp), [""]
    subjects.require(by, "by=")
    codes, labels = subjects.groups(by)
    if len(labels) > MAX_DISCRETE_VALUES:
        raise InputError(
            f"by={by!r} has {len(labels):,} values, and the limit is {MAX_DISCRETE_VALUES}. Name "
            "the arm, or another factor."
        )
    used, arm = np.unique(np.where(codes < 0, len(labels), codes), return_inverse=True)
    shown = [f"{x:.12g}" if isinstance(x, float) else str(x) for x in (*labels, "(missing)")]
    return arm, [shown[k] for k in used]
