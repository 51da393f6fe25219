"""Twenty incomplete variables in 320 patterns on 100,000 rows, against mice with m = 5.

mice's chains are independent and run one after another, so two of them are timed, and their time
is scaled to five. That takes some minutes. Without R, our times are shown by themselves.
"""

import itertools
import time
from functools import partial

import numpy as np
from timing import best_times, peak_memory, report

import nonresponse as nr


def wide(n=100_000, patterns=320):
    """Each variable alone, then pairs and triples; the gaps depend on Y and X. 45% are complete."""
    sample = nr.simulate.many_patterns(n, seed=1, incomplete=20)
    full, rng = sample.full, np.random.default_rng(2)
    names = list(full.columns[2:])
    sets = [s for size in (1, 2) for s in itertools.combinations(names, size)]
    triples = list(itertools.combinations(names, 3))
    sets += [triples[k] for k in rng.choice(len(triples), patterns - len(sets), replace=False)]
    shares = np.array([6.0 ** -len(s) for s in sets])
    chosen = rng.choice(patterns, n, p=shares / shares.sum())
    incomplete = rng.random(n) < 1 / (1 + np.exp(-0.2 - 0.2 * full["Y"] + 0.2 * full["X"]))
    lacks = np.array([[name in s for name in full] for s in sets])
    return sample.formula, full.mask(lacks[chosen] & incomplete.to_numpy()[:, None])


if __name__ == "__main__":
    formula, data = wide()
    mice = np.nan
    if nr.r.available():
        mice = 5 / 2 * best_times(partial(nr.r.mice, formula, data, m=2, seed=1), repeats=1)[0]
    for assume in "mar", "ccmv", "no-self-censoring":
        run = partial(nr.glm, formula, data, assume=assume)
        start = time.process_time()
        memory = peak_memory(run)
        ours = time.process_time() - start
        detail = f"{mice:,.0f} s / {ours:.1f} s"
        report(f"mice, m = 5 / {assume}", mice / ours, 50, detail, at_least=True)
        report(f"{assume}: peak memory in GB", memory / 1e9, 1)
