"""Stata, SPSS and SAS files. ReadStat itself makes their declared missing codes missing."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.io import child, isolated
from nonresponse.io.options import Options
from nonresponse.io.source import CATALOGUE, Source
from nonresponse.io.typed import DAY, Clock, Stored, finish

_WIDTH = r"\d*(\.\d*)?"
_STATA = {
    r"%-?t[cC]_?[Hh][Hh]:MM(:SS)?(\.s+)?": Clock(1e-3),
    r"%-?t[cC].*": Clock(1e-3, "1960-01-01"),
    r"%-?t?d.*": Clock(DAY, "1960-01-01"),
}
_SPSS = {
    rf"[DM]?TIME{_WIDTH}": Clock(1),
    rf"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR){_WIDTH}": Clock(1, "1582-10-14"),
}
_SAS = {
    rf"(TIME|TIMEAMPM|HHMM|MMSS|TOD|(IS|E|B)8601TM){_WIDTH}": Clock(1),
    rf"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN]){_WIDTH}": Clock(1, "1960-01-01"),
    r"(DATE|(WEEK|WORD)DAT[EX]|MONYY|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA)"
    + _WIDTH: Clock(DAY, "1960-01-01"),
}
_CLOCKS = {"read_dta": _STATA, "read_sav": _SPSS, "read_por": _SPSS}
"""What a column's display format says that its numbers count. Other files are SAS's."""


def read_statistical(function: str, source: Source, options: Options) -> pd.DataFrame:
    """`function` is pyreadstat's."""

    def run(function: str, path: Path) -> Any:
        return isolated.run("pyreadstat", child.statistical, function, str(path), options.encoding)

    with source.on_disk() as path:
        found = run(function, path)
        if function == "read_sas7bdat":  # SAS keeps value labels in a catalogue beside the data
            beside = path.with_suffix(CATALOGUE), path.with_name(f"formats{CATALOGUE}")
            if catalogue := next(filter(Path.exists, beside), None):
                found["label_sets"] = run("read_sas7bcat", catalogue)["label_sets"]
    clocks, stored = _CLOCKS.get(function, _SAS), []
    for name, values in found["columns"].items():
        kind, form = found["types"][name], found["formats"].get(name) or ""
        labels = found["label_sets"].get(found["label_set_of"].get(name), {})
        if kind == "string":
            stored.append(Stored(name or "", pd.Series(values), labels))
            continue
        is_whole = kind.startswith("int") and not np.isnan(values).any()
        clock = next((clocks[each] for each in clocks if re.fullmatch(each, form)), None)
        column = pd.Series(values.astype(np.int64) if is_whole else values)
        stored.append(Stored(name or "", column, labels, clock))
    return finish(stored, options)
