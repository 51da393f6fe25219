"""Standard input, archives, and files whose names or sizes mislead."""

import gzip
import io
import lzma
import os
import subprocess
import sys
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
import pytest

import nonresponse as nr
from nonresponse.io import child, isolated, memory, source

pytestmark = pytest.mark.filterwarnings("error::nonresponse.NonresponseWarning")

CLEAN = pd.DataFrame({"x": [0, np.nan, 1.5], "y": [1.5, 2.5, 4.0]})
TEXT = CLEAN.to_csv(index=False).encode()


def zipped(files):
    stream = io.BytesIO()
    with ZipFile(stream, "w", ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def saved(method, **options):
    stream = io.BytesIO()
    getattr(CLEAN, method)(stream, **options)
    return stream.getvalue()


CONTENTS = {
    "data.xls": CLEAN.to_csv(index=False, sep="\t").encode(),
    "data.xlsx": TEXT.decode().encode("utf-16"),
    "data.csv.gz": TEXT,
    "data.csv": lzma.compress(TEXT),
    "data.dta.gz": gzip.compress(saved("to_stata", write_index=False)),
    "data.zip": zipped({"a/data.csv": TEXT, "README.txt": "hi", "__MACOSX/._data.csv": "x"}),
    "book.zip": zipped({"data.xlsx": saved("to_excel", index=False), "codebook.pdf": "x"}),
}


@pytest.mark.parametrize("name", CONTENTS)
def test_the_content_decides(tmp_path, name):
    (tmp_path / name).write_bytes(CONTENTS[name])
    pd.testing.assert_frame_equal(nr.read(tmp_path / name), CLEAN)


@pytest.mark.parametrize("content", [TEXT, gzip.compress(TEXT), saved("to_parquet")], ids=len)
def test_standard_input(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    pd.testing.assert_frame_equal(nr.read("-"), CLEAN)


@pytest.mark.parametrize("name", ["data.csv", "data.csv.gz", "data.zip", "data.parquet"])
def test_a_file_large_enough_to_be_mapped(tmp_path, monkeypatch, name):
    monkeypatch.setattr(source, "_LEAST_MAPPED", 1)
    frame = CLEAN.assign(g=["é", "a, b", np.nan])
    if name.endswith("parquet"):
        frame.to_parquet(tmp_path / name)
    else:
        frame.to_csv(tmp_path / name, index=False)
    pd.testing.assert_frame_equal(nr.read(tmp_path / name), frame)


def test_the_shell_reads_a_pipe():
    command = [sys.executable, "-m", "nonresponse", "fit", "-", "y"]
    assert b"2.66" in subprocess.run(command, input=TEXT, capture_output=True, check=True).stdout


def test_choosing_a_file_of_an_archive(tmp_path):
    path = tmp_path / "waves.zip"
    path.write_bytes(zipped({"w/one.csv": "x\n1\n", "w/two.csv": TEXT}))
    with pytest.raises(nr.InputError, match="'w/one.csv'.*'w/two.csv'.*sheet="):
        nr.read(path)
    pd.testing.assert_frame_equal(nr.read(path, sheet="two.csv"), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html><table>\n<tr><td>1,2</td></tr>\n</table>", "web page"),
        (gzip.compress(TEXT)[:-12], "cannot be unpacked"),
        (zipped({"a.csv": TEXT})[:-30], "cannot be unpacked"),
        (zipped({}), "no table"),
        (gzip.compress(TEXT * 100_000), "too much for the"),
        (zipped({"a.csv": TEXT * 100_000}), "too much for the"),
    ],
    ids=range(6),
)
def test_refusals(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(memory, "limit", lambda: 1_000_000)
    (tmp_path / "data.xls").write_bytes(content)
    with pytest.raises(nr.InputError, match=message):
        nr.read(tmp_path / "data.xls")


@pytest.mark.skipif(os.name != "posix", reason="the reader is stopped by a signal")
def test_a_reader_that_crashes_leaves_this_process_alive(tmp_path, monkeypatch):
    (tmp_path / "python_calamine.py").write_text("import os; os.abort()")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match="python_calamine crashed"):
        isolated.run("python_calamine", child.workbook, b"", None)
