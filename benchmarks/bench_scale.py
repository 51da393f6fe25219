"""Growth with the number of rows. It needs about 6 GB."""

from functools import partial
from resource import RUSAGE_SELF, getrusage

from timing import best_times, peak_memory, report

import nonresponse as nr


def cost(run):
    """The time, the time outside the operating system, and the memory."""
    own = best_times(run, repeats=3, clock=lambda: getrusage(RUSAGE_SELF).ru_utime)[0]
    return best_times(run, repeats=3)[0], own, peak_memory(run)


def growth(label, make, sizes):
    """`make` takes a number of rows, and gives a fit to run and the bytes of its columns."""
    costs = []
    for n in sizes:
        run, size = make(n)
        costs.append(cost(run))
    (short, short_own, small), (long, long_own, large) = costs
    span = f"{sizes[1]:,} / {sizes[0]:,} rows"
    report(f"{label}: time, {span}", long / short, f"{long:.2f} s / {short:.3f} s")
    report(f"{label}: the same, without the system's time", long_own / short_own)
    report(f"{label}: memory, {span}", large / small)
    report(f"{label}: peak memory / bytes of the columns", large / size)


def paper(n, formula, **options):
    data = nr.simulate.nonmonotone(n, seed=1).data
    return partial(nr.glm, formula, data, **options), data.memory_usage(index=False).sum()


if __name__ == "__main__":
    logistic = partial(paper, formula="Y ~ A + C1 + C2", family="binomial")
    growth("MAR default", logistic, (1_000_000, 10_000_000))
    for assume in "ccmv", "no-self-censoring":
        linear = partial(paper, formula="C1 ~ Y + A + C2", assume=assume)
        growth(assume, linear, (1_000_000, 10_000_000))
