"""Our own results on NHEFS, so that no release changes a user's numbers unawares.

Other tests show that they are right. A change here belongs in the notes of the release.
"""

import pytest

import nonresponse as nr

QUITTING = [
    ("mar", "aipw", 2.951669, 0.488749),
    ("mar", "ipw", 2.881879, 0.495500),
    ("mar", "restricted", 2.559503, 0.758050),
    ("ccmv", "aipw", 2.973814, 0.477492),
    ("ccmv", "regression", 2.998211, 0.474748),
    ("probit", "ipw", 2.892642, 0.498737),
    ("no-self-censoring", "aipw", 2.981989, 0.482404),
    ("no-self-censoring", "efficient", 2.981989, 0.482404),
]


@pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
@pytest.mark.parametrize(("assume", "method", "estimate", "error"), QUITTING)
def test_the_effect_of_quitting(assume, method, estimate, error):
    data = nr.datasets.load("nhefs")
    fit = nr.glm("wt82_71 ~ qsmk + age + income + sbp", data, assume=assume, method=method)
    assert (fit.params["qsmk"], fit.bse["qsmk"]) == pytest.approx((estimate, error), abs=1e-5)
