"""What the benchmarks share: ratios of times taken in turns, and peak memory."""

import time
import tracemalloc
import warnings

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf

import nonresponse as nr

warnings.simplefilter("ignore", nr.NonresponseWarning)


def best_times(*runs, repeats=5, clock=time.process_time):
    """The least time of each function. Pass `time.perf_counter` for subprocesses and threads."""
    best = np.full(len(runs), np.inf)
    for _ in range(repeats):
        for which, run in enumerate(runs):
            start = clock()
            run()
            best[which] = min(best[which], clock() - start)
    return best


def report(label, ratio, detail=""):
    print(f"{label:<62}{ratio:9.2f}  {detail}", flush=True)


def compare(label, ours, theirs, repeats=5, clock=time.process_time):
    """Report the time of `ours` as a multiple of that of `theirs`."""
    first, second = best_times(ours, theirs, repeats=repeats, clock=clock)
    report(label, first / second, f"{1e3 * first:,.1f} ms / {1e3 * second:,.1f} ms")


def peak_memory(run):
    """The most bytes that `run` holds at once, beyond what was allocated before it."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def ordinary_fit(sample):
    """The yardstick: statsmodels' formula regression with HC0 standard errors, on the full data."""
    family = getattr(sm.families, sample.family.capitalize())()
    return smf.glm(sample.formula, sample.full, family=family).fit(cov_type="HC0").bse
