"""A text file as people save it reads like a clean one, or the doubt is named."""

import csv
import gzip

import numpy as np
import pandas as pd
import pytest

import nonresponse as nr

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "income": [1200.5, np.nan, 31000.25, -7.0],
        "city": ["Zürich", "Köln", np.nan, "Köln"],
        "age": [30.0, 41.0, 52.0, np.nan],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
LINES = TEXT.splitlines()
SEMICOLONS = CLEAN.to_csv(index=False, sep=";", decimal=",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return nr.read(path, **options)

    return read


SAVED = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "decomposed accents": TEXT.replace("ö", "o\u0308", 1),
    "semicolons": SEMICOLONS,
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "padded": TEXT.replace(",", " , ").replace("\n", "\u00a0\n"),
    "quoted": CLEAN.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "thousands": TEXT.replace("1200.5", '"1,200.5"').replace("31000", "31 000"),
    "european thousands": SEMICOLONS.replace("1200", "1.200").replace("31000", "31.000"),
    "currency": TEXT.replace("1200.5", "$1200.5").replace("310", "$310").replace("-7", "-$7"),
    "minus sign": TEXT.replace("-7", "\u22127"),
    "full-width digits": TEXT.replace("41", "\uff14\uff11"),
    "accountant's minus": TEXT.replace("-7.0", "(7.0)"),
    "title": "Survey of 2020\n\n" + TEXT,
    "padded title": "Survey,,,\n,,,\n" + TEXT,
    "title with commas": "Survey, wave two, final\n" + TEXT,
    "empty rows": "\n".join([*LINES[:3], "", ",,,", *LINES[3:], ",,,", ""]),
    "empty column": TEXT.replace("\n", ",\n"),
    "trailing delimiters": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "write.csv": CLEAN.to_csv(na_rep="NA", quoting=csv.QUOTE_NONNUMERIC),
    "write.table": CLEAN.to_csv(sep=" ", na_rep="NA", index_label=False),
    **{mark: CLEAN.to_csv(index=False, na_rep=mark) for mark in ("NA", ".", "#N/A", " ", " NA ")},
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_same_as_the_clean_file(read, content):
    pd.testing.assert_frame_equal(read(content), CLEAN)


def test_compressed(read):
    pd.testing.assert_frame_equal(read(gzip.compress(TEXT.encode()), "data.csv.gz"), CLEAN)


def test_a_code_page_is_shown_unless_given(read):
    with pytest.warns(nr.NonresponseWarning, match="Windows-1252, which gives 'Zürich'"):
        pd.testing.assert_frame_equal(read(TEXT.encode("cp1252")), CLEAN)
    assert read("a,b\n1,Łódź\n".encode("cp1250"), encoding="cp1250").b.item() == "Łódź"


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x\n1,5\n2\n", {}, [1.5, 2]),
        ("x;y\n1.234;0,5\n2.345;1\n", {}, [1234, 2345]),
        ("x;y\n1.234;0.5\n2.345;1\n", {}, [1.234, 2.345]),
        ("x;y\n1.234;5\n2.345;1\n", {"decimal": ","}, [1234, 2345]),
        ('x,y\n"1,234",5\n7,1\n', {}, [1234, 7]),
        ("x,y\n.a,5\n7,1\n", {}, [np.nan, 7]),
        ("x,y\n-99.0,5\nrefused,1\n7,2\n", {"na_values": [-99, "refused"]}, [np.nan, np.nan, 7]),
        ("x,y\n9,9\n7,1\n", {"na_values": {"y": 9}}, [9, 7]),
        ("y;x\n1,5;-9,9\n2;3,5\n", {"na_values": "-9,9"}, [np.nan, 3.5]),
        ("y;x\n1,5;9.999\n2;3\n", {"na_values": "9.999"}, [np.nan, 3]),
        ('"","x","y"\n"1","a","u"\n"2",NA,"v"\n', {}, ["a", np.nan]),
        (",Pre,Post\nid,x,y\n1,2,3\n2,4,5\n", {}, [2, 4]),
        ("x,,z\na,b,c\na,1a,NA\n", {}, ["a", "a"]),
        ("x,y\nTRUE,9\nFalse,1\n", {}, [True, False]),
        ("x,y\n007,9\nNA,1\n", {"text": "x"}, ["007", "NA"]),
        ("x,y\n9007199254740993,9\n,1\n", {}, ["9007199254740993", np.nan]),
        ("x,y\n1,\nNA,NA\n,2\n", {}, [1, np.nan, np.nan]),
        ("x,y\n1,1\nNA,NA\n,\n2,2\n", {"empty_rows": "drop"}, [1, np.nan, 2]),
        ("x,y\n1,1\n,\n2,2\n", {"empty_rows": "keep"}, [1, np.nan, 2]),
        ("a,b\nx,y\n1,2\n", {"skip_rows": 1}, [1]),
    ],
)
def test_values(read, content, options, expected):
    pd.testing.assert_series_equal(read(content, **options).x, pd.Series(expected, name="x"))


def test_a_code_that_matches_nothing_is_named(read):
    with pytest.warns(nr.NonresponseWarning, match="matches '-999' in na_values="):
        read(TEXT, na_values=[-7, "Köln", "NA", -999])


def test_long_identifiers_far_down_the_file_stay_distinct(read):
    frame = read("x,y\n" + "1,1\n" * 400 + f",1\n{2**60 + 1},1\n{2**60 + 2},1\n")
    assert frame.x.nunique() == 3


def test_row_labels_become_the_index(read):
    assert read(",g,h\nAnn,a,u\nBo,b,NA\n").g.to_dict() == {"Ann": "a", "Bo": "b"}
    assert read('"","x"\n"Ann",1\n"Bo",2\n').x.to_dict() == {"Ann": 1, "Bo": 2}


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("x,y\nMale,1\nmale,2\n", "'x'.*'Male' and 'male'", ["Male", "male"]),
        ("x,y\nNone,1\nSome,2\n", "'x', 'None' was kept", ["None", "Some"]),
        ("x,y\nNA,1\nZA,2\n", "'x', 'NA' was read as missing", [np.nan, "ZA"]),
        ("x,y\n5%,1\n7.5%,2\n", "'x'.*without their '%'", [5, 7.5]),
        ("x,y\n1,\n,\n,2\n", "1 blank row, kept", [1, np.nan, np.nan]),
        ("x\n1\n\n2\n", "1 blank row, kept", [1, np.nan, 2]),
        ("x,y,z\n1,2,3\n4,5\n6,7,8\n", r"fewer cells.*line 3\)", [1, 4, 6]),
        ("g,x\na,1\nb,2\nTotal,3\n", "'Total'", [1, 2]),
        ("g,x\na,1\nb,2\n\nSource: a survey\n", "'Source: a survey'", [1, 2]),
        ("x,x\n1,2\n", "renamed 'x_2'", [1]),
        ("x,1.5\ny,2.5\n", "looks like data", ["y"]),
    ],
)
def test_a_doubt_is_a_warning(read, content, message, expected):
    with pytest.warns(nr.NonresponseWarning, match=message):
        frame = read(content)
    pd.testing.assert_series_equal(frame.x, pd.Series(expected, name="x"))


LONG = "x,y\n" + "".join(f"{i}.5,{i}\n" for i in range(500))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LONG + "refused,1\n", {}, "'x' holds numbers, but also 'refused'.*row 501.*na_values="),
        ("x,y\n1,1\n<5,2\n3,3\n", {}, "'<5'"),
        (LONG + '"1,5",1\n', {}, "other decimal mark: '1,5'"),
        ("x;y\n1.234;5\n2.345;1\n", {}, "'1.234' could be 1.234 or 1234"),
        ("x;y\n" + "1;2\n" * 500 + "1.234;5\n", {}, "'1.234' could be"),
        (LONG + "1,2,3\n", {}, "Line 502 has 3 cells"),
        ("x,y\n1,2,3\n4,5\n6,7\n", {}, "Line 2 has 3 cells"),
        ('x,y\n1,2\n3,"a\n4,5\n', {}, "line 3 is never closed"),
        ("1,2\n3,4\n", {}, "not names of columns"),
        ("x,y\n", {}, "no rows of data"),
        ("", {}, "is empty"),
        ("\n\n", {}, "no header"),
        (bytes(range(256)), {}, "not text"),
        (TEXT.encode("cp1252"), {"encoding": "utf-8"}, "Line 2 is not valid utf-8"),
        (TEXT.encode() + b"5,1,\xe9,2\n", {}, "Line 6 is not valid utf-8"),
        (TEXT, {"encoding": "klingon"}, "'klingon' is unknown"),
        (TEXT, {"na_values": {"incom": 9}}, "Did you mean 'income'"),
        (TEXT, {"sheet": "a"}, "no sheets"),
        (TEXT, {"delimiter": "::"}, "one ASCII character"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_what_cannot_be_settled_is_refused(read, content, options, message):
    with pytest.raises(nr.InputError, match=message):
        read(content, **options)


def test_a_misspelled_path_gets_the_nearest(tmp_path):
    (tmp_path / "study.csv").touch()
    with pytest.raises(nr.InputError, match="Did you mean 'study.csv'"):
        nr.read(tmp_path / "stduy.csv")


@pytest.mark.parametrize("shift", range(0, 64, 9))
def test_a_padded_quote_far_down_the_file(read, shift):
    frame = read("a,b\n" + "1,word\n" * 4000 + f'2,{"x" * shift}y\n3, "one, two"\n4, \n')
    assert frame["b"].iloc[-2] == "one, two"
    assert frame["b"].isna().sum() == 1


def test_a_large_file_is_read_with_the_same_care(read):
    """Large enough for pandas to split it among threads and into chunks."""
    rows = 150_000
    words = np.array(['"east, coast"', "north", ""])[np.arange(rows) % 3].astype(object)
    codes = np.where(np.arange(rows) < 400, "none given", "007")
    lines = [
        f"{k},0.12345678901234,{code},{word}"
        for k, (code, word) in enumerate(zip(codes, words, strict=True))
    ]

    def saved(lines):
        return read("\n".join(["id,x,code,place", *lines]), text="code")

    frame = saved(lines)
    assert frame["id"].tolist() == list(range(rows))
    assert frame["code"].tolist() == codes.tolist()
    assert frame["place"].value_counts().to_dict() == {"east, coast": 50_000, "north": 50_000}
    with pytest.warns(nr.NonresponseWarning, match="line 100002"):
        saved([*lines[:100_000], "1,2,3", *lines[100_000:]])
    with pytest.raises(nr.InputError, match="Line 60,002 has 5 cells"):
        saved([*lines[:60_000], *(f"{line},1" for line in lines[60_000:])])
