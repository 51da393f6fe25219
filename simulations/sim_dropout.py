"""One incomplete variable and dropout: Vansteelandt, Carpenter and Kenward; double robustness."""

from functools import partial

import numpy as np
import pandas as pd
from common import bootstrapped, fitting, main, run
from scipy.special import expit

import nonresponse as nr
from nonresponse import simulate

EXPERIMENTS = {2: simulate.quadratic_outcome, 3: simulate.exponential_outcome}


def by_degree(method, response=1, imputation=1, trim=None):
    terms = {"propensity": f"poly(X, {response})", "imputation": f"poly(X, {imputation})"}
    assume = nr.MAR(**terms, trim=trim, min_rows=0)
    return fitting(assume=assume, method=method, variance="sandwich")


def polynomial_estimators():
    estimators = {}
    for k in range(1, 5):
        estimators[f"IPW({k})"] = by_degree("ipw", k)
        estimators[f"DR({k},{k})"] = by_degree("aipw", k, k)
        estimators[f"RMI({k})"] = by_degree("regression", 1, k)
    return estimators | {
        "DR(4,1)": by_degree("aipw", 4, 1),
        "DR(1,4)": by_degree("aipw", 1, 4),
        "DR(4,1) trunc": by_degree("aipw", 4, 1, trim=0.05),
    }


def tables_2_and_3():
    for table, design in EXPERIMENTS.items():
        for n in 200, 500:
            title = f"Vansteelandt, Table {table}, n = {n}"
            run(title, partial(design, n), polynomial_estimators(), 1000)


def bca_intervals():
    """The same tables' coverages and lengths. The paper does not say how many resamples it drew."""
    estimators = {name: bootstrapped(each, 199) for name, each in polynomial_estimators().items()}
    for table, design in EXPERIMENTS.items():
        for n in 200, 500:
            run(f"Vansteelandt, Table {table}, BCa, n = {n}", partial(design, n), estimators, 1000)


def two_stages(n, seed):
    """Y1 and Y2 follow Z. Both working models need squares; the wrong ones leave them out."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1.7, 1.7, n)
    y1 = z + 0.5 * z**2 + rng.normal(size=n)
    y2 = 0.5 * y1 + z**2 + rng.normal(size=n)
    first = rng.random(n) < expit(-2 + 0.3 * z + 0.5 * z**2)
    second = first | (rng.random(n) < expit(-2 + 0.3 * y1 + 0.4 * z**2))
    full = pd.DataFrame({"Z": z, "Y1": y1, "Y2": y2})
    data = full.assign(Y1=full["Y1"].mask(first), Y2=full["Y2"].mask(second))
    truth = pd.Series({"Y2": 1.25 * 1.7**2 / 3})
    return simulate.Simulated(data, full, truth, "Y2", auxiliary="Z + Y1")


def double_robustness():
    settings = {
        "Two stages": (two_stages, "Z + I(Z^2) + Y1", "Z + Y1", "Z + I(Z^2) + Y1", "Z + Y1"),
        "A missing outcome": (
            simulate.missing_outcome,
            "Z + X + np.tanh(X * Z)",
            "Z + X",
            "Z * X",
            "Z + X",
        ),
        "A missing covariate": (
            simulate.missing_covariate,
            "np.tanh(Y - 1) + Z + np.tanh(X)",
            "Y + Z",
            "Y + Z + X",
            "Y + Z",
        ),
    }
    for title, (design, right, wrong, right_imputation, wrong_imputation) in settings.items():
        models = {
            "both right": (right, right_imputation),
            "imputation wrong": (right, wrong_imputation),
            "propensity wrong": (wrong, right_imputation),
            "both wrong": (wrong, wrong_imputation),
        }
        estimators = {
            name: fitting(assume=nr.MAR(propensity=p, imputation=m))
            for name, (p, m) in models.items()
        }
        run(f"{title}, n = 2000", partial(design, 2000), estimators, 1000)


if __name__ == "__main__":
    main(tables_2_and_3, bca_intervals, double_robustness)
