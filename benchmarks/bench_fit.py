"""From formula to standard errors, on one thread, in the design of Sun and Tchetgen Tchetgen."""

from functools import partial

import numpy as np
from delicatessen import MEstimator
from scipy.special import expit
from timing import best_times, compare, ordinary_fit, peak_memory, report

import nonresponse as nr


def fit(sample, **options):
    return nr.glm(sample.formula, sample.data, sample.family, **options).bse


def stacked_weighting(sample):
    """The same weighted estimate and its stacked sandwich, by delicatessen."""
    is_missing, values = sample.data.isna().to_numpy(), sample.data.fillna(0).to_numpy()
    complete, one = ~is_missing.any(axis=1), np.ones((1, len(is_missing)))
    patterns = [missing for missing in np.unique(is_missing, axis=0) if missing.any()]
    own = [(is_missing == missing).all(axis=1) for missing in patterns]
    bases = [np.vstack([one, values[:, ~missing].T]) for missing in patterns]
    edges = np.cumsum([len(basis) for basis in bases])
    outcome = sample.data.columns == "Y"
    y, x = values[:, outcome][:, 0], np.vstack([one, values[:, ~outcome].T])

    def equations(theta):
        *gammas, beta = np.split(np.asarray(theta), edges)
        probabilities = [expit(gamma @ basis) for gamma, basis in zip(gammas, bases, strict=True)]
        weight = complete / np.where(complete, 1 - sum(probabilities), 1)
        parts = zip(bases, probabilities, own, strict=True)
        scores = [basis * (1 - p) * (rows - weight * p) for basis, p, rows in parts]
        return np.vstack([*scores, x * weight * (y - expit(beta @ x))])

    start = np.zeros(edges[-1] + len(x))
    start[[0, *edges[:-1]]] = [np.log(rows.mean() / (1 - rows.mean())) for rows in own]
    stacked = MEstimator(equations, start)
    stacked.estimate()
    return np.sqrt(np.diag(stacked.variance))[edges[-1] :]


def against_statsmodels():
    for n, repeats in (2000, 40), (1_000_000, 3):
        sample = nr.simulate.nonmonotone(n, seed=1)
        ordinary, default = partial(ordinary_fit, sample), partial(fit, sample)
        compare(f"MAR default / statsmodels on full data, n = {n:,}", default, ordinary, repeats)
        linear = partial(nr.glm, "C1 ~ Y + A + C2", sample.data)
        for assume in "ccmv", "no-self-censoring":
            label = f"{assume} aipw / MAR default, linear, n = {n:,}"
            compare(label, partial(linear, assume=assume), linear, repeats)
        for assume in "ccmv", "no-self-censoring":
            label = f"{assume} aipw / MAR default, logistic, n = {n:,}"
            compare(label, partial(default, assume=assume), default, repeats)


def against_delicatessen():
    sample = nr.simulate.nonmonotone(100_000, seed=1)
    ours = partial(fit, sample, method="ipw", variance="sandwich")
    np.testing.assert_allclose(np.sort(ours()), np.sort(stacked_weighting(sample)), rtol=1e-4)
    first, second = best_times(ours, partial(stacked_weighting, sample), repeats=3)
    detail = f"{1e3 * second:,.0f} ms / {1e3 * first:,.1f} ms"
    report("delicatessen / IPW, n = 100,000", second / first, detail)


def bootstrap():
    sample = nr.simulate.nonmonotone(2000, seed=1)
    for method in "aipw", "ipw":
        result = nr.glm(sample.formula, sample.data, sample.family, method=method)
        resample = partial(result.bootstrap, 1000, seed=1)
        label = f"1000 resamples of {method} / one statsmodels fit, n = 2,000"
        compare(label, resample, partial(ordinary_fit, sample), repeats=3)
    few, many = (peak_memory(partial(result.bootstrap, count, seed=1)) for count in (200, 1000))
    report("Memory for each further resample / a number for each row", (many - few) / 800 / 16e3)


if __name__ == "__main__":
    against_statsmodels()
    against_delicatessen()
    bootstrap()
