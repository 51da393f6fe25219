"""Rows that are not people: split follow-up, small strata, and visits at irregular times."""

from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from common import main, run
from scipy.special import expit

import nonresponse as nr
from nonresponse.simulate import Simulated


def _cox(sample, **options):
    return nr.cox(sample.formula, sample.data, **options)


def _gee(sample, **options):
    return nr.gee(sample.formula, sample.data, id="id", time="time", **options)


def follow_up(n, by_row, seed):
    """A dose changes every half year. x is missing by the final event, and so may doses be."""
    rng = np.random.default_rng(seed)
    x, dose, start = rng.normal(size=(n, 1)), rng.normal(size=(n, 4)), np.arange(4) / 2
    waiting = rng.exponential(np.exp(1 - 0.5 * x - 0.3 * dose))
    event = waiting < 0.5
    at_risk = event.cumsum(axis=1) - event == 0
    died = event.any(axis=1, keepdims=True)
    columns = {
        "id": np.arange(n)[:, None],
        "start": start,
        "stop": start + waiting.clip(max=0.5),
        "event": event * 1,
        "x": np.where(rng.random((n, 1)) < expit(2.2 * died), x, np.nan),
        "dose": np.where(rng.random((n, 4)) < 0.1 * by_row, np.nan, dose),
    }
    data = pd.DataFrame({k: np.broadcast_to(v, (n, 4))[at_risk] for k, v in columns.items()})
    return Simulated(data, data, pd.Series({"x": 0.5}), "Surv(start, stop, event) ~ x + dose")


def split_follow_up():
    fits = {"persons": partial(_cox, id="id"), "rows as persons": _cox}
    run("Split follow-up, n = 600", partial(follow_up, 600, False), fits, 400)
    run("Split follow-up with missing doses, n = 600", partial(follow_up, 600, True), fits, 400)


def sets(size, is_complete, seed):
    """One case in each of 200 sets. x is observed for 90% of cases and half of the controls."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, size))
    score = 0.7 * x + rng.gumbel(size=x.shape)
    case = (score == score.max(axis=1, keepdims=True)).ravel()
    observed = is_complete | (rng.random(x.size) < 0.5 + 0.4 * case)
    columns = {"x": np.where(observed, x.ravel(), np.nan), "case": case, "one": 1}
    data = pd.DataFrame({**columns, "set": np.arange(200).repeat(size)})
    return Simulated(data, data, pd.Series({"x": 0.7}), "Surv(one, case) ~ x + strata(set)")


def _unguarded(sample):
    with mock.patch("nonresponse.targets.matched.Strata.check_weighting"):
        return _cox(sample, method="ipw")


def small_strata():
    """What the refusal of weighting prevents, and what is left beyond it."""
    for size in (2, 11):
        run(f"Complete sets of {size}", partial(sets, size, True), {"ordinary": _cox}, 400)
    for size in (4, 11, 31):
        fits = {"ipw": _unguarded, "cc": partial(_cox, method="cc")}
        run(f"Incomplete sets of {size}", partial(sets, size, False), fits, 200)


def visits(n, kind, seed):
    """Up to five visits near their planned times. Subjects leave after high outcomes."""
    rng = np.random.default_rng(seed)
    arm, visit = rng.integers(2, size=(n, 1)), np.arange(5)
    day = visit + rng.uniform(-0.3, 0.3, (n, 5))
    y = 0.2 * day + 0.3 * arm * day + rng.normal(size=(n, 1)) + rng.normal(size=(n, 5))
    planned = np.ones((n, 5), dtype=bool)
    if kind == "by arm":
        planned &= (arm == 0) | (visit % 2 == 0)
    if kind in ("own times", "own times with skips"):
        planned &= visit < rng.integers(2, 6, size=(n, 1))
    missed, last = np.zeros((n, 5), dtype=bool), y[:, 0]
    for t in visit[1:]:
        leaves = planned[:, t] & (rng.random(n) < expit(-2.2 + 0.5 * last))
        missed[:, t] = leaves | (missed[:, t - 1] & (kind != "own times with skips"))
        last = np.where(planned[:, t] & ~missed[:, t], y[:, t], last)
    time = day if kind.startswith("own times") else visit
    columns = {"id": np.arange(n)[:, None], "arm": arm, "time": time, "day": day}
    columns["y"] = np.where(missed, np.nan, y)
    rows = planned & ~missed if kind == "actual day" else planned
    data = pd.DataFrame({k: np.broadcast_to(v, (n, 5))[rows] for k, v in columns.items()})
    return Simulated(data, data, pd.Series({"day": 0.2, "arm:day": 0.3}), "y ~ arm * day")


def irregular_visits():
    fits = {method: partial(_gee, method=method) for method in ("aipw", "ipw", "cc")}
    for kind in ("actual day", "by arm", "own times", "own times with skips"):
        run(f"Visits, {kind}, n = 500", partial(visits, 500, kind), fits, 300)


if __name__ == "__main__":
    main(split_follow_up, small_strata, irregular_visits)
