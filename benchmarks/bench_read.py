"""Reading a million-row CSV, against pandas told the dialect."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import compare

import nonresponse as nr

ROWS = 1_000_000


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
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for label, (frame, dialect) in files.items():
            frame.to_csv(path, index=False, **dialect)
            ours, theirs = partial(nr.read, path), partial(pd.read_csv, path, **dialect)
            pd.testing.assert_frame_equal(ours(), theirs())
            compare(f"read / pandas.read_csv: {label}", ours, theirs, repeats=9)


if __name__ == "__main__":
    main()
