"""Our own results on NHEFS, so that no release changes a user's numbers unawares.

Other tests show that they are right. A change here belongs in docs/upgrading.md.
"""

import pytest

import nonresponse as nr

QUITTING = [
    ("mar", "aipw", 2.947827, 0.477293),
    ("mar", "ipw", 2.881879, 0.495645),
    ("mar", "restricted", 2.559503, 0.636710),
    ("ccmv", "aipw", 2.973814, 0.475531),
    ("ccmv", "regression", 2.998211, 0.472799),
    ("probit", "ipw", 2.892642, 0.496202),
    ("no-self-censoring", "aipw", 2.981989, 0.477844),
    ("no-self-censoring", "efficient", 2.981989, 0.477844),
]


@pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
@pytest.mark.parametrize(("assume", "method", "estimate", "error"), QUITTING)
def test_the_effect_of_quitting(assume, method, estimate, error):
    data = nr.datasets.load("nhefs")
    fit = nr.glm("wt82_71 ~ qsmk + age + income + sbp", data, assume=assume, method=method)
    assert (fit.params["qsmk"], fit.bse["qsmk"]) == pytest.approx((estimate, error), abs=1e-5)
