"""Formats that store each column's type: Stata, SPSS, SAS, R and Parquet."""

import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.io.cells import Cells, interpret, trim, warn_of_levels
from nonresponse.io.layout import without_codes
from nonresponse.io.options import Options
from nonresponse.prose import listing

Labels = Mapping[Any, str]


def read_stata(path: Path, options: Options) -> pd.DataFrame:
    return _readstat("read_dta", path, options)


def read_spss(path: Path, options: Options) -> pd.DataFrame:
    return _readstat("read_sav", path, options)


def read_spss_portable(path: Path, options: Options) -> pd.DataFrame:
    return _readstat("read_por", path, options)


def read_sas_transport(path: Path, options: Options) -> pd.DataFrame:
    return _readstat("read_xport", path, options)


def read_sas(path: Path, options: Options) -> pd.DataFrame:
    """SAS keeps value labels in a catalogue, which is looked for beside the data."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return _readstat("read_sas7bdat", path, options, next(filter(Path.exists, beside), None))


def _readstat(
    function: str, path: Path, options: Options, catalogue: Path | None = None
) -> pd.DataFrame:
    """pyreadstat itself turns extended and user-defined missing codes into NaN."""
    import pyreadstat

    given: dict[str, Any] = {"encoding": options.encoding} if options.encoding else {}
    try:
        frame, meta = getattr(pyreadstat, function)(path, dates_as_pandas_datetime=True, **given)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise
        raise InputError(
            f"The text in {path} is not in the encoding expected. Give encoding=, such as 'cp1252'."
        ) from error
    labels = meta.variable_value_labels
    if catalogue is not None:
        formats = pyreadstat.read_sas7bcat(catalogue, **given)[1].value_labels
        labels = {name: formats.get(key, {}) for name, key in meta.variable_to_label.items()}
    return _finish(frame, labels, options)


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    import pyarrow.parquet

    with path.open("rb") as file:
        frame = pyarrow.parquet.ParquetFile(file).read().to_pandas(date_as_object=False)
    if any(frame.index.names):
        frame = frame.reset_index()
    return _finish(frame, {}, options)


def read_rds(path: Path, options: Options) -> pd.DataFrame:
    import rdata

    constructors: Any = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s", utc=True),
        "integer64": _integer64,
        "haven_labelled": _haven_labelled,
        "data.frame": _data_frame,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        found = rdata.read_rds(
            path, constructor_dict=constructors, default_encoding=options.encoding
        )
    if not isinstance(found, pd.DataFrame):
        raise InputError(f"{path} holds no data frame. In R, use saveRDS(as.data.frame(x), ...).")
    labels = found.attrs.pop("labels")
    return _finish(found, labels, options)


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _integer64(values: Any, attributes: Mapping[str, Any]) -> Any:
    """bit64 keeps integers in the bits of doubles, with the least one for NA."""
    whole = np.array(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _haven_labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """The codes, less those declared missing, with their labels in `attrs`."""
    column = pd.Series(values if values.dtype.kind in "OU" else _floats(values))
    column = column.mask(column.isin(np.asarray(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    if (labels := attributes.get("labels")) is not None:
        names = labels.coords[labels.dims[0]].to_numpy().tolist()
        column.attrs["labels"] = dict(zip(labels.to_numpy().tolist(), names, strict=True))
    return column


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    import rdata

    labelled = {name: c for name, c in columns.items() if isinstance(c, pd.Series)}
    plain = {**columns, **{name: column.array for name, column in labelled.items()}}
    frame: pd.DataFrame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](plain, attributes)
    if frame.index.dtype.kind in "iu":
        frame = frame.reset_index(drop=True)
    frame.attrs["labels"] = {name: c.attrs.get("labels", {}) for name, c in labelled.items()}
    return frame


def _finish(frame: pd.DataFrame, labels: Mapping[str, Labels], options: Options) -> pd.DataFrame:
    names = [str(name) for name in frame.columns]
    options.check_columns(names)
    columns, text = {}, {}
    for name, (_, column) in zip(names, frame.reset_index(drop=True).items(), strict=True):
        kind = pd.api.types.infer_dtype(column, skipna=True)
        column = without_codes(column.astype(float) if kind == "decimal" else column, name, options)
        if options.labels and labels.get(name) and options.needed(name):
            column = _labelled(column, name, labels[name], options)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = _levels(column, name, options)
        elif options.is_text(name):
            written = column.map(_code, na_action="ignore")
            column = Cells.of(name, written, options.codes(name) | {""}).as_text()
        elif kind == "string":
            text[name] = column
        columns[name] = column
    columns |= interpret(text, options, None)
    return pd.DataFrame(columns, copy=False).set_axis(frame.index)


def _code(value: object) -> str:
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _labelled(column: pd.Series, name: str, labels: Labels, options: Options) -> pd.Series:
    """Levels in the order of their codes, if every value has a label; otherwise the codes."""
    labels = {code: trim(label) for code, label in labels.items()}
    marks = options.codes(name)
    missing = [code for code, label in labels.items() if label in marks or code in marks]
    column = column.mask(column.isin(missing if "" in labels else [*missing, ""]))
    codes = sorted(column.dropna().unique().tolist())
    named = [code for code in codes if code in labels]
    if not named:
        return column
    if len(named) < len(codes) and not options.is_text(name):
        examples = listing([f"{_code(code)} = {labels[code]!r}" for code in named], 4)
        warn(
            f"The column {name!r} keeps its codes, because only some have labels: {examples}. List "
            "any that mean missing in na_values=, or name the column in text= for levels."
        )
        return column
    levels = [labels.get(code) or _code(code) for code in codes]
    uses = Counter(levels)
    levels = [
        level if uses[level] == 1 else f"{level} ({_code(code)})"
        for code, level in zip(codes, levels, strict=True)
    ]
    return pd.Series(
        pd.Categorical.from_codes(pd.Index(codes).get_indexer(pd.Index(column)), pd.Index(levels))
    )


def _levels(column: pd.Series, name: str, options: Options) -> pd.Series:
    marks = options.codes(name) | {""}
    levels = column.cat.categories
    column = column.cat.remove_categories(
        [level for level in levels if trim(_code(level)) in marks]
    )
    if options.needed(name) and not options.is_text(name):
        warn_of_levels(name, [str(level) for level in column.cat.categories])
    return column
