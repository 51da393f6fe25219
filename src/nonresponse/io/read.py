"""Files to frames. What a file marks is followed; what it leaves in doubt is said, not guessed."""

import os
from collections.abc import Sequence

import pandas as pd

from nonresponse.io.formats import read_file
from nonresponse.io.options import Codes, Options

__all__ = ["read"]


def read(
    path: str | os.PathLike[str],
    *,
    na_values: Codes = None,
    text: str | Sequence[str] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip_rows: int | None = None,
    header_rows: int | None = None,
    empty_rows: str = "auto",
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R file, which may be zipped.

    The encoding, delimiter, decimal mark and header row are found from the file. Blanks, NA, N/A,
    #N/A, NaN, NULL and "." are missing, as are extended and user-defined missing codes. Formats
    other than text need `pip install "nonresponse[io]"`.

    Parameters
    ----------
    path
        The file, or "-" for standard input.
    na_values
        Further values that mean missing, such as [-99, "refused"], or a dict of them by column.
    text
        Columns to keep as written, with only blanks and `na_values` as missing values.
    sheet
        A workbook's sheet, by name or by position from 0; or a data frame of an R workspace, or a
        file of a zip archive.
    encoding
        Such as "cp1250". A byte-order mark takes precedence.
    delimiter, decimal
        The character between cells, and "." or ",".
    skip_rows
        The number of rows above the header.
    header_rows
        The number of rows that the header takes. The names are those of the first.
    empty_rows
        "keep" wholly blank rows, as people of whom nothing is known, or "drop" them. "auto" drops
        them if some column is filled in every other row, and otherwise keeps them and warns.
    labels
        Whether value labels replace their codes.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.datasets.load("nhefs").fillna(-99).to_csv("study.csv", index=False)
    >>> print(nr.read("study.csv", na_values=-99)["income"].isna().sum())
    62
    """
    options = Options(
        na_values=na_values,
        text=text,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        skip_rows=skip_rows,
        header_rows=header_rows,
        empty_rows=empty_rows,
        labels=labels,
    )
    return read_file(path, options)
