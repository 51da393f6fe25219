"""Break the source on purpose, one line at a time, and list the faults that no test notices.

    python tools/mutate.py [--table FILE] [--wide] [WORD ...]

The faults are in mutants.toml, beside this file. Words choose those whose file or name contains
one. Each is made in a temporary copy of src/, whose kernels must have been built. Needs `fork`.
"""

import argparse
import importlib
import os
import shutil
import signal
import sys
import tempfile
import time
import tomllib
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PRELOADED = ["pandas", "scipy.stats", "formulaic", "statsmodels.api", "statsmodels.formula.api"]
SECONDS = 300
CAUGHT = "caught"


class FirstFailure:
    """A pytest plugin that sends the failing test's id to the parent process."""

    def __init__(self, pipe: int) -> None:
        self.pipe = pipe

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            os.write(self.pipe, f"{report.nodeid}\n".encode())


def run_tests(*arguments: str) -> tuple[int, str]:
    """Pytest's exit code and first failure, from a child that imports the package afresh."""
    read, write = os.pipe()
    if (child := os.fork()) == 0:
        code = int(pytest.ExitCode.INTERNAL_ERROR)
        try:
            signal.alarm(SECONDS)
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            options = ["-x", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"]
            code = pytest.main([*options, *arguments], [FirstFailure(write)])
        finally:
            os._exit(code)
    os.close(write)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    with os.fdopen(read) as failures:
        return code, failures.readline().strip()


@cache
def passes_unchanged(test: str) -> bool:
    return run_tests(test)[0] == pytest.ExitCode.OK


def rewrite(path: Path, text: str) -> None:
    """Cached bytecode would pass for current after a quick edit of the same length."""
    path.write_text(text)
    for cached in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
        cached.unlink()


def try_mutant(path: Path, old: str, new: str, tests: str, keywords: str = "") -> tuple[str, str]:
    """The verdict and its detail. `keywords` is an expression for pytest's -k."""
    source = path.read_text() if path.exists() else ""
    if (count := source.count(old)) != 1:
        return "STALE", f"the old text occurs {count} times"
    rewrite(path, source.replace(old, new))
    code, failure = run_tests(*(f"tests/{name}" for name in tests.split()), "-k", keywords)
    rewrite(path, source)
    if code == pytest.ExitCode.OK:
        return "SURVIVED", f"{tests} {keywords}"
    if code == pytest.ExitCode.NO_TESTS_COLLECTED:
        return "STALE", f"no test matches {keywords!r}"
    if not failure:
        return "ERROR", f"pytest ended with code {code}"
    if not passes_unchanged(failure):
        return "ERROR", f"{failure} fails without the mutant too"
    return CAUGHT, failure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--table", type=Path, default=ROOT / "tools" / "mutants.toml")
    parser.add_argument("--wide", action="store_true", help="run the whole of each test file")
    options = parser.parse_args()
    chosen = [
        (f"{file}:{name}", file, mutant[:3] if options.wide else mutant)
        for file, mutants in tomllib.loads(options.table.read_text()).items()
        for name, mutant in mutants.items()
        if any(word in f"{file}:{name}" for word in options.words)
    ]
    os.chdir(ROOT)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    for module in PRELOADED:
        importlib.import_module(module)
    left = []
    with tempfile.TemporaryDirectory() as copy:
        package = shutil.copytree(ROOT / "src" / "nonresponse", Path(copy, "nonresponse"))
        sys.dont_write_bytecode = False  # or each run would compile the whole package
        sys.path.insert(0, copy)
        os.environ["PYTHONPATH"] = copy
        for label, file, mutant in chosen:
            start = time.monotonic()
            verdict, detail = try_mutant(package / file, *mutant)
            print(f"{verdict:8} {label} ({time.monotonic() - start:.0f} s): {detail}", flush=True)
            if verdict != CAUGHT:
                left.append(f"{verdict:8} {label}")
    print(f"\n{len(chosen) - len(left)} of {len(chosen)} mutants were caught.", *left, sep="\n")
    return 1 if left or not chosen else 0


if __name__ == "__main__":
    sys.exit(main())
