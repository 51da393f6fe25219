"""Empirical likelihood in Study 1 of Che, Han and Lawless: its speed, and how it grows with n."""

from functools import partial

from timing import best_times, compare, ordinary_fit, peak_memory, report

import nonresponse as nr

SMALL, LARGE = 100_000, 1_000_000


def el(sample):
    return nr.glm(sample.formula, sample.data, assume="covariate-mnar", method="el").bse


def main():
    draw = partial(nr.simulate.covariate_mnar_normal, seed=0)
    sample = draw(1000)
    label = "el / statsmodels, n = 1,000"
    compare(label, partial(el, sample), partial(ordinary_fit, sample), repeats=30)

    runs = [partial(el, draw(n)) for n in (SMALL, LARGE)]
    times, peaks = best_times(*runs, repeats=2), [peak_memory(run) / 1e6 for run in runs]
    for what, (small, large), unit in ("time", times, "s"), ("memory", peaks, "MB"):
        label = f"el, {what} per row at n = {LARGE:,} / at n = {SMALL:,}"
        detail = f"{large:,.2f} {unit} / {small:,.2f} {unit}"
        report(label, (large / LARGE) / (small / SMALL), detail)


if __name__ == "__main__":
    main()
