"""Reading a million-row CSV, and starting the command, each against pandas in the same run."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nonresponse as nr

ROWS = 1_000_000
REPEATS = 5


def compare(label, ours, theirs, target):
    """Print the ratio of the best times, taken in turns, and return whether it meets the target."""
    best = [np.inf, np.inf]
    for _ in range(REPEATS):
        for which, run in enumerate((ours, theirs)):
            start = time.perf_counter()
            run()
            best[which] = min(best[which], time.perf_counter() - start)
    ratio = best[0] / best[1]
    print(f"{label:<38}{best[0]:7.3f} s /{best[1]:6.3f} s = {ratio:.2f} (target {target})")
    return ratio <= target


def python(*arguments):
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def main():
    rng = np.random.default_rng(0)
    numeric = nr.simulate.nonmonotone(ROWS, seed=rng).data.round(6)
    numeric.insert(0, "id", np.arange(ROWS))
    mixed = numeric.assign(region=rng.choice(["north", "south", "east, coast", None], ROWS))
    files = {
        "numbers": (numeric, {}),
        "numbers and quoted text": (mixed, {}),
        "semicolons, decimal commas": (mixed, {"sep": ";", "decimal": ","}),
    }
    met = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for label, (frame, dialect) in files.items():
            frame.to_csv(path, index=False, **dialect)
            ours, theirs = partial(nr.read, path), partial(pd.read_csv, path, **dialect)
            pd.testing.assert_frame_equal(ours(), theirs())
            met.append(compare(f"read: {label}", ours, theirs, 1.5))
    starts = python("-m", "nonresponse", "--help"), python("-c", "import pandas")
    met.append(compare("--help, against importing pandas", *starts, 0.5))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
