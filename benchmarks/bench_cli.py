"""Starting the command, against importing pandas."""

import os
import subprocess
import sys
from functools import partial

from timing import compare


def python(*arguments):
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def children_time():
    times = os.times()
    return times.children_user + times.children_system


def main():
    pandas = python("-c", "import pandas")
    for arguments in ["--help"], ["fit", "--help"]:
        label = f"nonresponse {' '.join(arguments)} / import pandas"
        ours = python("-m", "nonresponse", *arguments)
        compare(label, ours, pandas, clock=children_time)


if __name__ == "__main__":
    main()
