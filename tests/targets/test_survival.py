import numpy as np
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse._kernels.risk import partial_likelihood
from support.cohort import cohort
from support.properties import assert_same
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
KNOWN = {"method": "ipw", "variance": "known-weights"}


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, died) ~ x + z + g",
        "Surv(entry, time, died) ~ x * z + offset(y / 5) + strata(g, arm)",
    ],
)
def test_cox_agrees_with_coxph(formula, ties):
    data = cohort()
    fit = nr.cox(formula, data, ties, weights="w", **KNOWN)
    code = f"""
    fit <- coxph({formula}, data, weights = ipw, ties = "{ties}", robust = TRUE, id = row,
                 control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
    list(unname(coef(fit)), unname(sqrt(diag(vcov(fit)))))
    """
    table = data.assign(ipw=fit.weights * data["w"], row=data.index).query("ipw > 0")
    assert_allclose([fit.params, fit.bse], run_r(code, table, ["survival"]), rtol=1e-6)


@pytest.mark.parametrize("left", ["Surv(exact, died)", "Surv(start, exact, died)"])
def test_aalen_agrees_with_timereg(left):
    data, times = cohort(), [0.2, 0.5, 1.0]
    data["start"] = data["exact"] * data["entry"] / data["time"]
    full = data.dropna()
    weighted = nr.aalen(f"{left} ~ x + z", data, times, **KNOWN)
    ordinary = nr.aalen(f"{left} ~ x + z", full, times, variance="sandwich")
    code = f"""
    at <- function(curves) c(curves[findInterval(c(0.2, 0.5, 1), curves[, 1]), -1])
    kept <- data[data$ipw > 0, ]
    weighted <- aalen({left} ~ x + z, kept, weights = kept$ipw, robust = 0, max.time = 1.1)
    full <- na.omit(data)
    ordinary <- aalen({left} ~ x + z, full, id = seq_len(nrow(full)), n.sim = 0, max.time = 1.1)
    list(at(weighted$cum), at(ordinary$cum), sqrt(at(ordinary$robvar.cum)))
    """
    expected = run_r(code, data.assign(ipw=weighted.weights), ["survival", "timereg"])
    assert_allclose([weighted.params, ordinary.params, ordinary.bse], expected, rtol=1e-6)


def test_aalen_without_terms_is_nelson_and_aalen():
    data = cohort()
    curve = nr.aalen("Surv(time, died) ~ 1", data).cumulative()
    jumps = {
        t: ((data.time == t) & (data.died == 1)).sum() / (data.time >= t).sum()
        for t in set(data.time)
    }
    expected = [sum(jump for t, jump in jumps.items() if t <= end) for end in curve["time"]]
    assert 5 <= len(curve) <= 12
    assert_allclose(curve["estimate"], expected)


def test_a_time_of_aalen_does_not_depend_on_the_others():
    one, two = (nr.aalen("Surv(time, died) ~ x + y", cohort(), t).tidy() for t in (5, [2, 5]))
    assert_allclose(two[["estimate", "std_error"]][1::2], one[["estimate", "std_error"]])


def plain_likelihood(x, eta, weight, deaths, enter, leave, efron):
    total, risk = (weight * eta) @ (deaths > 0), weight * np.exp(eta)
    for s in np.unique(leave[deaths > 0]):
        dying = (leave == s) & (deaths > 0)
        steps = int(deaths[dying].sum()) if efron else 1
        sizes = risk @ ((enter < s) & (leave >= s)) - np.arange(steps) / steps * (risk @ dying)
        total -= weight @ dying * np.log(sizes).mean()
    return total


@pytest.mark.parametrize("efron", [True, False])
def test_the_kernel_against_plain_sums_and_their_derivatives(efron):
    rng = np.random.default_rng(0)
    x, weight, theta = rng.normal(size=(2, 80)), rng.uniform(1, 2, 80), np.array([0.3, -0.5])
    base = 6 * rng.integers(2, size=80)
    enter = base + rng.integers(3, size=80)
    leave, deaths = enter + rng.integers(1, 4, 80), rng.integers(3, size=80).astype(float)
    opens = (np.arange(12) % 6 == 0).view(np.uint8)

    def kernel(theta, weight):
        return partial_likelihood(x, 2, theta @ x, weight, deaths, enter, leave, opens, efron)

    def plain(theta):
        return plain_likelihood(x, theta @ x, weight, deaths, enter, leave, efron)

    def score(theta, weight):
        return kernel(theta, weight)[1] @ weight

    value, u, expected, between = kernel(theta, weight)
    assert_allclose(value, plain(theta))
    moves, row = 1e-5 * np.eye(2), 1e-5 * np.eye(80)[7]
    assert_allclose(u @ weight, [(plain(theta + h) - plain(theta - h)) / 2e-5 for h in moves], 1e-6)
    slopes = [(score(theta - h, weight) - score(theta + h, weight)) / 2e-5 for h in moves]
    assert_allclose((x * weight * expected) @ x.T - between, slopes, 1e-6)
    assert_allclose(u[:, 7], (score(theta, weight + row) - score(theta, weight - row)) / 2e-5, 1e-6)
    with pytest.raises(ValueError, match="do not fit"):
        partial_likelihood(x, 2, theta @ x, weight, deaths, enter, leave + 9, opens, efron)


def test_every_way_to_write_the_event():
    data = cohort()
    data = data.assign(
        one_two=data.died + 1, flag=data.died == 1, word=np.where(data.died, "dead", "alive")
    )
    reference = nr.cox("Surv(time, died) ~ x + y", data)
    for event in ("one_two", "flag", "word", "word == 'dead'", "event=died"):
        assert_same(nr.cox(f"Surv(time, {event}) ~ x + y", data), reference)
    assert "(event: word = dead)" in str(nr.cox("Surv(time, word) ~ x", data).summary())


def test_cox_predicts_relative_hazards():
    fit = nr.cox("Surv(time, died) ~ x + strata(g)", cohort())
    hazards = fit.predict({"x": [0.0, 2.0, np.nan]}, interval=True)
    assert_allclose(hazards["estimate"][1] / hazards["estimate"][0], np.exp(2 * fit.params["x"]))
    assert hazards.loc[2].isna().all()


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("Surv(time, died) ~ x", {"died": 0}, "no events"),
        ("Surv(time, died) ~ x", {"time": lambda d: d.time - 2}, "time is negative on"),
        ("Surv(entry, time, died) ~ x", {"entry": 3}, "not later than entry on"),
        ("Surv(time, g) ~ x", {}, "Name the event"),
        ("Surv(g, died) ~ x", {}, "must be one column of numbers"),
        ("time ~ x", {}, "must have the form 'Surv"),
        ("Surv(time, died) ~ strata(g)", {}, "needs a predictor"),
        ("Surv(time, died) ~ x + cluster(school)", {}, "cluster="),
        ("Surv(time, died) ~ x:strata(g)", {}, "a term of its own"),
        ("Surv(time, died) ~ x + arm + strata(arm)", {}, r"never differ in arm\[T.treated\]"),
        ("Surv(time, died) ~ x + safe", {"safe": lambda d: (d.died == 0) & (d.z > 0)}, "by safe"),
    ],
)
def test_cox_refuses(formula, changes, message):
    with pytest.raises(nr.NonresponseError, match=message):
        nr.cox(formula, cohort().assign(**changes), method="cc")


@pytest.mark.parametrize(
    ("formula", "times", "message"),
    [
        ("Surv(time, died) ~ x + strata(g)", None, "no strata"),
        ("Surv(time, died) ~ x", [1e6], "must lie between"),
        ("Surv(time, died) ~ x", "soon", "finite number"),
        ("Surv(time, died) ~ x + I(time < 4)", [8], "too few, or too alike"),
    ],
)
def test_aalen_refuses(formula, times, message):
    with pytest.raises(nr.NonresponseError, match=message):
        nr.aalen(formula, cohort(), times)
