"""Parquet files, a column at a time, so that one which cannot be converted spoils no other."""

from contextlib import suppress
from typing import Any

import pandas as pd

from nonresponse.io import memory
from nonresponse.io.codes import is_too_long
from nonresponse.io.options import Options
from nonresponse.io.source import Source
from nonresponse.io.typed import Stored, finish


def read_parquet(source: Source, options: Options) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.content[:]))
    about = file.metadata
    memory.check(8 * about.num_rows * about.num_columns)
    memory.check(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    columns: list[tuple[str, Any]]
    try:
        table = file.read()
        columns = list(zip(table.column_names, table.columns, strict=True))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        columns = [(name, _column(file, name)) for name in file.schema_arrow.names]
        if all(column is None for _, column in columns):
            raise

    # pandas saves its index as the last columns, or as a range.
    saved = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    unnamed = [name for name in saved if str(name).startswith("__index_level_")]
    columns.sort(key=lambda pair: pair[0] not in saved)
    stored = [Stored(name, _values(column)) for name, column in columns]
    index: list[Any] = [column.values for column in stored if column.name in unnamed]
    stored = [column for column in stored if column.name not in unnamed]
    for each in (each for each in saved if isinstance(each, dict)):
        numbers = range(each["start"], each["stop"], each["step"])
        if len(numbers) != about.num_rows:  # the file is a part of the frame that was saved
            continue
        if each.get("name") is None:
            index = [numbers]
        else:
            stored.insert(0, Stored(str(each["name"]), pd.Series(numbers)))
    frame = finish(stored, options)
    if len(index) == 1 and index[0] is not None:
        return frame.set_axis(pd.Index(index[0]).rename(None))
    return frame


def _column(file: Any, name: str) -> Any:
    import pyarrow as pa

    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return file.read([name]).column(0)
    return None


def _values(column: Any) -> pd.Series | None:
    import pyarrow as pa

    if column is None:
        return None
    kind = column.type
    with suppress(pa.ArrowException, ValueError, OverflowError):
        # Some programs save text as bytes.
        if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
            column = column.cast(pa.large_string())
        elif pa.types.is_time(kind):
            whole = column.cast(pa.int32() if pa.types.is_time32(kind) else pa.int64())
            column = whole.cast(pa.int64()).cast(pa.duration(kind.unit))
    try:
        if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
            return _whole_numbers(column)
        if pa.types.is_boolean(kind) and column.null_count:
            return column.to_pandas().astype("boolean")
        values: pd.Series = column.to_pandas(date_as_object=False)
    except MemoryError:
        raise
    except (pa.ArrowException, ValueError, OverflowError, KeyError, TypeError):
        return None
    return values.astype(float) if pa.types.is_decimal(kind) else values


def _whole_numbers(column: Any) -> pd.Series:
    """Long identifiers stay distinct, which as floating point they would not."""
    import pyarrow as pa

    if pa.types.is_decimal(column.type):
        values = column.to_pandas()
        is_long = is_too_long(values.dropna())
        return values.map(str, na_action="ignore") if is_long else values.astype(float)
    values = column.to_pandas()
    if column.null_count and is_too_long(values):
        nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        return column.to_pandas(types_mapper=nullable.get)
    return values
