"""The headers of several rows that survey platforms write."""

from collections.abc import Sequence
from itertools import zip_longest

import pandas as pd

from nonresponse.findings import warn
from nonresponse.io.cells import quoted
from nonresponse.io.options import Options

_QUALTRICS = {
    ("StartDate", "Start Date"),
    ("ResponseId", "Response ID"),
    ("RecordedDate", "Recorded Date"),
    ("V1", "ResponseID"),
}
_SURVEYMONKEY = ("Respondent ID", "RespondentID", "respondent_id")
_PLAIN_ANSWERS = ("", "Response", "Open-Ended Response")
_JOIN = ": "


def platform_header(rows: Sequence[Sequence[str]]) -> tuple[list[str], int] | None:
    """The names, and how many rows they take, if these are the first rows of such an export."""
    if len(rows) < 2 or not any(rows[0]):
        return None
    first, second = rows[:2]
    for count, row in enumerate(rows[1:3], start=2):
        if any(row) and all(
            cell.startswith(('{"ImportId"', "{'ImportId'")) for cell in row if cell
        ):
            return list(first), count
    if _QUALTRICS.intersection(zip(first, second, strict=False)):
        return list(first), 2
    if first[0] in _SURVEYMONKEY and any(second) and not second[0]:
        # A question stands over the first of its columns, and each choice over its own.
        names, question = [], ""
        for above, choice in zip_longest(first, second, fillvalue=""):
            question = above or question
            names.append(above if choice in _PLAIN_ANSWERS else question + _JOIN + choice)
        return names, 2
    return None


def warn_of_tick_boxes(frame: pd.DataFrame, options: Options) -> None:
    """A box that was left unticked is exported as a blank, as is a question that was skipped."""
    boxes = [
        str(name)
        for name, column in frame.items()
        if _JOIN in str(name)
        and options.needed(str(name))
        and not options.is_text(str(name))
        and column.hasnans
        and column.nunique() == 1
        and str(name).endswith(f"{_JOIN}{column.dropna().iloc[0]}")
    ]
    if boxes:
        warn(
            f"The columns {quoted(boxes)} are tick boxes, whose blanks were read as missing. Fill "
            "in those that mean 'not chosen' before you analyse them, or name them in text=."
        )
