"""Twenty incomplete variables in 320 patterns on 100,000 rows, against mice with m = 5.

mice's chains are independent and run one after another, so two of them are timed, and their time
is scaled to five. That takes some minutes. Without R, our times are shown by themselves.
"""

import itertools
from functools import partial

import numpy as np
from timing import best_times, peak_memory, report

import nonresponse as nr

PATTERNS = 320


def wide(n=100_000, patterns=PATTERNS):
    """Each variable alone, then pairs and triples; missingness depends on Y and X; 45% complete."""
    sample = nr.simulate.many_patterns(n, seed=1, incomplete=20)
    full, rng = sample.full, np.random.default_rng(2)
    names = list(full.columns[2:])
    sets = [s for size in (1, 2) for s in itertools.combinations(names, size)]
    triples = list(itertools.combinations(names, 3))
    sets += [triples[k] for k in rng.choice(len(triples), patterns - len(sets), replace=False)]
    frequencies = np.array([6.0 ** -len(s) for s in sets])
    chosen = rng.choice(patterns, n, p=frequencies / frequencies.sum())
    incomplete = rng.random(n) < 1 / (1 + np.exp(-0.2 - 0.2 * full["Y"] + 0.2 * full["X"]))
    missing = np.array([[name in s for name in full] for s in sets])
    return sample.formula, full.mask(missing[chosen] & incomplete.to_numpy()[:, None])


def one_product(data):
    """The BLAS's time for every pattern's weighted products of two terms, on the complete rows."""
    rows, terms = len(data.dropna()), data.shape[1] + 1
    weights, pairs = np.ones((PATTERNS, rows)), np.ones((terms * (terms + 1) // 2, rows))
    return best_times(lambda: weights @ pairs.T)[0]


if __name__ == "__main__":
    formula, data = wide()
    mice, unit = np.nan, one_product(data)
    if nr.r.available():
        mice = 5 / 2 * best_times(partial(nr.r.mice, formula, data, m=2, seed=1), repeats=1)[0]
    print(f"One product takes {unit:.2f} s.")
    for assume in "mar", "ccmv", "no-self-censoring":
        run = partial(nr.glm, formula, data, assume=assume)
        ours = best_times(run, repeats=2)[0]
        detail = f"{mice:,.0f} s / {ours:.1f} s, or {ours / unit:.0f} products"
        report(f"mice, m = 5 / {assume}", mice / ours, detail)
        report(f"{assume}: peak memory in GB", peak_memory(run) / 1e9)
