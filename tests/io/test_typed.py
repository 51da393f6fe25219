"""What a typed file declares is kept, and `na_values` works on every type."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

import nonresponse as nr
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("error::nonresponse.NonresponseWarning")

HOUR = pd.Timedelta(hours=1)


def values(frame):
    return {name: [None if pd.isna(v) else v for v in column] for name, column in frame.items()}


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "parquet", "xlsx"])
def test_missing_codes_and_text_in_each_format(tmp_path, suffix):
    frame = pd.DataFrame(
        {
            "whole": pd.array([99, None, 2], "Int16"),
            "single": np.array([1.5, 99.9, 2], np.float32 if suffix != "xlsx" else float),
            "day": pd.to_datetime(["2020-01-02", "1900-01-01", None]),
            "site": ["01", "99", "10"],
        }
    )
    path = tmp_path / f"data.{suffix}"
    {
        "dta": lambda: frame.to_stata(path, write_index=False, convert_dates={"day": "td"}),
        "sav": lambda: pyreadstat.write_sav(frame, path),
        "xpt": lambda: pyreadstat.write_xport(frame, path),
        "parquet": lambda: frame.to_parquet(path),
        "xlsx": lambda: frame.to_excel(path, index=False),
    }[suffix]()
    found = nr.read(path, na_values=[99, 99.9, "1900-01-01"])
    assert found.whole.dtype == float
    assert values(found) == {
        "whole": [None, None, 2],
        "single": [1.5, None, 2],
        "day": [pd.Timestamp("2020-01-02"), None, None],
        "site": ["01", None, "10"],
    }


def test_durations_and_an_impossible_date(tmp_path):
    path = tmp_path / "data.sav"
    frame = pd.DataFrame({"stay": [30 * 3600.0, 7200], "day": [86_400.0, 1e14]})
    pyreadstat.write_sav(frame, path, variable_format={"stay": "TIME8", "day": "DATE11"})
    with pytest.raises(nr.InputError, match="'day' holds dates, but also 100000000000000.*na_val"):
        nr.read(path)
    assert values(nr.read(path, na_values={"day": 1e14})) == {
        "stay": [30 * HOUR, 2 * HOUR],
        "day": [pd.Timestamp("1582-10-15"), None],
    }


@pytest.mark.parametrize("encoding", ["latin-1", "L1", "iso8859_15", "windows_1252"])
def test_any_of_pythons_names_for_an_encoding(tmp_path, encoding):
    frame = pd.DataFrame({"g": pd.Categorical(["é", "b"], ["é", "b"]), "s": ["ü", "a"]})
    frame.to_stata(tmp_path / "data.dta", write_index=False, version=114)
    assert values(nr.read(tmp_path / "data.dta", encoding=encoding)) == values(frame)


def test_parquet_of_every_kind(tmp_path):
    big = 2**60
    columns = {
        "id": pa.array([big + 1, big + 2, None]),
        "long": pa.array([Decimal(big + 1), Decimal(big + 2), None]),
        "price": pa.array([Decimal("1.5"), Decimal("-9.0"), None]),
        "flag": pa.array([True, False, None]),
        "level": pa.array([1, -9, 1]).dictionary_encode(),
        "bytes": pa.array([b"a", b"b", None]),
        "clock": pa.array([datetime.time(2), None, None]),
        "lists": pa.array([[1], [], None]),
        "blob": pa.array([b"\xff", b"", None]),
    }
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "data.parquet")
    frame = nr.read(tmp_path / "data.parquet", na_values=[-9, False])
    assert values(frame.drop(columns=["lists", "blob"])) == {
        "id": [big + 1, big + 2, None],
        "long": [str(big + 1), str(big + 2), None],
        "price": [1.5, None, None],
        "flag": [True, None, None],
        "level": [1, None, 1],
        "bytes": ["a", "b", None],
        "clock": [2 * HOUR, None, None],
    }


@pytest.mark.parametrize("index", [pd.RangeIndex(5, 7), pd.Index(["p", "q"])])
def test_parquet_with_an_index(tmp_path, index):
    frame = pd.DataFrame({"g": pd.Categorical(["a", "b"], ["b", "a"], True)}, index)
    frame.to_parquet(tmp_path / "unnamed.parquet")
    pd.testing.assert_frame_equal(nr.read(tmp_path / "unnamed.parquet"), frame)
    frame.rename_axis("id").to_parquet(tmp_path / "named.parquet")
    expected = frame.reset_index(names="id")
    pd.testing.assert_frame_equal(nr.read(tmp_path / "named.parquet"), expected)


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    run_r(f"""
        old <- setwd("{folder.as_posix()}")
        d <- data.frame(x = 1:3, x = c(4, 5, 6), check.names = FALSE)
        saveRDS(d, "twice.rds", ascii = TRUE)
        d <- data.frame(i = c(99L, NA, 1L), s = iconv(c("\\u00e9", "01", NA), "UTF-8", "latin1"))
        d$z <- scale(1:3)
        d$m <- cbind(lo = 1:3, hi = 4:6)
        d$inner <- data.frame(a = c(TRUE, NA, FALSE))
        d$sex <- structure(c("m", "f", "x"), labels = c(Male = "m", Female = "f"), na_values = "x",
                           class = c("haven_labelled_spss", "haven_labelled", "character"))
        d$f <- addNA(factor(c("a", NA, "99")))
        d$things <- list(1, "a", mean)
        d$bytes <- as.raw(1:3)
        d$when <- as.POSIXct("2020-01-02 03:00", tz = "UTC")
        saveRDS(d, "kinds.rds", compress = "xz")
        fit <- lm(dist ~ speed, cars); speeds <- cars; f <- stats::lm
        g <- compiler::cmpfun(as.function(list(bquote(list(.(list(f)))))))
        save(g, fit, f, speeds, file = "one.RData")
        save(speeds, iris, file = "two.rda", version = 2)
        setwd(old)
    """)
    return folder


def test_r_columns_of_one_name_are_both_kept(from_r):
    with pytest.warns(nr.NonresponseWarning, match="renamed 'x_2'"):
        assert values(nr.read(from_r / "twice.rds")) == {"x": [1, 2, 3], "x_2": [4, 5, 6]}


def test_r_columns_of_every_kind(from_r):
    with pytest.warns(
        nr.NonresponseWarning, match="cannot be analysed went unread: 'things', 'bytes'"
    ):
        frame = nr.read(from_r / "kinds.rds", na_values=99)
    assert values(frame) == {
        "i": [None, None, 1],
        "s": ["é", "01", None],
        "z": [-1, 0, 1],
        "m.lo": [1, 2, 3],
        "m.hi": [4, 5, 6],
        "inner.a": [True, None, False],
        "sex": ["Male", "Female", None],
        "f": ["a", None, None],
        "when": [pd.Timestamp("2020-01-02 03:00", tz="UTC")] * 3,
    }


def test_r_workspaces(from_r):
    assert nr.read(from_r / "one.RData").dist.sum() == 2149
    assert nr.read(from_r / "two.rda", sheet="iris").shape == (150, 5)
    with pytest.raises(nr.InputError, match="'speeds'.*'iris'.*sheet="):
        nr.read(from_r / "two.rda")
