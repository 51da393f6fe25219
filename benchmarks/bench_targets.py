"""A default fit with missing values, against the same model by statsmodels on the full data."""

from functools import partial

import numpy as np
import statsmodels.formula.api as smf
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.miscmodels.ordinal_model import OrderedModel
from timing import compare

import nonresponse as nr

SIDE, QUIET = "~ A + C1 + C2", {"disp": False, "cov_type": "HC0"}


def study(n):
    """The new outcomes are missing where Y is. Times are whole days, and always observed."""
    sample, rng = nr.simulate.nonmonotone(n, seed=1), np.random.default_rng(1)
    eta = 0.5 * sample.full["A"] + 0.3 * sample.full["C1"]
    outcomes = {
        "grade": np.digitize(eta + rng.logistic(size=n), [-0.5, 0.5, 1.5]),
        "count": rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n)),
    }
    days = np.ceil(1000 * rng.exponential(np.exp(-eta)))
    full = sample.full.assign(**outcomes, days=days, died=1 * (rng.random(n) < 0.7))
    absent = sample.data.isna()
    return full.mask(
        absent.assign(grade=absent["Y"], count=absent["Y"], days=False, died=False)
    ), full


def curves(full):
    return [SurvfuncRight(own["days"], own["died"]).surv_prob_se for _, own in full.groupby("Y")]


if __name__ == "__main__":
    for n, repeats in (2000, 20), (100_000, 3):
        data, full = study(n)
        pairs = {
            "ordinal / OrderedModel": (
                partial(nr.ordinal, f"grade {SIDE}", data),
                lambda full: (
                    OrderedModel.from_formula(f"grade {SIDE}", full, distr="logit")
                    .fit(method="bfgs", disp=False)
                    .bse
                ),
            ),
            "multinomial / MNLogit": (
                partial(nr.multinomial, f"grade {SIDE}", data),
                lambda full: smf.mnlogit(f"grade {SIDE}", full).fit(**QUIET).bse,
            ),
            "negative binomial / NegativeBinomial": (
                partial(nr.glm, f"count {SIDE}", data, "negative-binomial"),
                lambda full: smf.negativebinomial(f"count {SIDE}", full).fit(**QUIET).bse,
            ),
            "survival / SurvfuncRight": (
                partial(nr.survival, "Surv(days, died) ~ Y", data, auxiliary="A"),
                curves,
            ),
        }
        for label, (ours, theirs) in pairs.items():
            compare(f"{label}, n = {n:,}", ours, partial(theirs, full), repeats)
