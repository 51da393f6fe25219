"""How often the diagnostics' tests reject right working models, and wrong ones, at the 5% level."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import SEED, fitting, main, shared
from scipy.special import expit

import nonresponse as nr
from nonresponse import simulate
from nonresponse.simulate._base import assemble


def dropout(n, seed, odds=-1.5, is_skewed=False):
    """Two stages, with uneven variances and a rare level."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.random(n) < 0.1
    x = np.exp(x / 2) if is_skewed else x
    first = x + g + rng.normal(size=n) * (1 + g)
    second = first + rng.exponential(size=n)
    gone = rng.random(n) < expit(odds + 0.4 * (x - x.mean()))
    missing = {"Y1": gone, "Y2": gone | (rng.random(n) < expit(odds + 0.3 * (first - 1)))}
    values = {"Y2": second, "Y1": first, "X": x, "G": g}
    return assemble(values, missing, {}, "Y2", auxiliary="Y1 + X + G")


def clustered(seed):
    sample = dropout(2000, seed)
    sample.data["school"] = np.arange(2000) // 20
    sample.data["w"] = np.random.default_rng([*seed, 1]).uniform(0.5, 2, 2000)
    return sample


def _rejections(title, design, estimator, replicates=500):
    warnings.simplefilter("ignore", nr.NonresponseWarning)
    samples = (design(seed=[SEED, number]) for number in range(shared(replicates)))
    tests = pd.concat([estimator(sample).diagnostics().tests[1:] for sample in samples]).dropna()
    models = tests["test"].str.partition(" against")[0]
    rates = (tests["p_value"] < 0.05).groupby(models).agg(["mean", "size"])
    print(f"\n{title}\n{rates.round(3).to_string()}", flush=True)


def level():
    patterns = fitting(assume=nr.MAR(model="pattern"))
    _rejections("MAR, patterns", partial(simulate.nonmonotone, 2000), patterns)
    _rejections("CCMV", partial(simulate.ccmv, 2000), fitting(assume="ccmv"))
    _rejections("Probit", partial(simulate.probit, 2000), fitting(assume="probit"))
    _rejections("Dropout", partial(dropout, 2000), fitting())
    _rejections("Dropout, 300 rows", partial(dropout, 300), fitting())
    _rejections(
        "Dropout, rare and skewed", partial(dropout, 2000, odds=-3.3, is_skewed=True), fitting()
    )
    _rejections("Dropout, clusters", clustered, fitting(cluster="school", weights="w"))


def power():
    wrong = nr.CCMV(propensity="I(X^2) + I(Y^2)", imputation="I(X^2) + I(Y^2)")
    _rejections("CCMV, wrong models", partial(simulate.ccmv, 2000), fitting(assume=wrong), 200)


if __name__ == "__main__":
    main(level, power)
