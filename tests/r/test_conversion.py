"""Values that pass between the languages, judged by R itself."""

import numpy as np
import pandas as pd
import pytest

from nonresponse.rcall.convert import decode, encode
from nonresponse.rcall.session import from_raw, raw

PYTHON = pd.DataFrame(
    {
        "integer": pd.array([1, None, -(2**31) + 1], dtype="Int64"),
        "double": [np.nan, 0.1, np.inf],
        "logical": pd.array([True, False, None], dtype="boolean"),
        "größe": pd.array(["NA", None, "東京"], dtype="string"),
        "factor": pd.Categorical(["a", None, "é"], pd.Index(["é", "z", "a"], dtype=object)),
        "ordered": pd.Categorical([None, "lo", "hi"], pd.Index(["lo", "hi"], dtype=object), True),
        "date": pd.to_datetime(["1960-02-29", None, "2024-01-01"]).as_unit("us"),
    }
)
R = r"""
frame <- data.frame(
  integer = c(1L, NA, -2147483647L), double = c(NA, 0.1, Inf), logical = c(TRUE, FALSE, NA),
  text = c("NA", NA, "\u6771\u4eac"), factor = factor(c("a", NA, "\u00e9"), c("\u00e9", "z", "a")),
  ordered = ordered(c(NA, "lo", "hi"), c("lo", "hi")),
  date = as.Date(c("1960-02-29", NA, "2024-01-01"))
)
names(frame)[4] <- "gr\u00f6\u00dfe"
"""


def test_a_frame_reaches_r_intact(embedded):
    assert embedded(f"{R}; identical(unserialize(sent), frame)", sent=raw(encode(PYTHON)))[0]


def test_a_frame_comes_from_r_intact(embedded):
    sent = embedded(f"{R}; serialize(frame, NULL, xdr = FALSE, version = 2)")
    pd.testing.assert_frame_equal(decode(from_raw(sent)), PYTHON)


def test_an_integer_that_r_would_read_as_missing_is_sent_as_a_double(embedded):
    sent = raw(encode(pd.DataFrame({"a": [-(2**31), 1]})))
    assert embedded("identical(unserialize(sent)$a, c(-2^31, 1))", sent=sent)[0]


@pytest.mark.parametrize("values", [[True, None, False], [3, None, 4], ["a", np.nan, "b"]])
def test_missing_values_in_a_column_of_objects_stay_missing(values):
    back = decode(encode(pd.DataFrame({"a": pd.Series(values, dtype=object)})))["a"]
    assert back.isna().tolist() == [False, True, False]
    assert back.dropna().tolist() == values[::2]
