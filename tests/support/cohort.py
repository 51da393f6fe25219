"""One frame for every target, and the call that suits each."""

import numpy as np
import pandas as pd
from scipy.special import expit

import nonresponse as nr
from support.frames import study


def cohort(n=600, seed=0, dropout=False):
    """`study` with tied survival times and a treatment; with `dropout`, only y is incomplete."""
    rng, frame = np.random.default_rng(seed + 100), study(n, seed)
    z = frame["z"].to_numpy()
    if dropout:
        frame = frame.fillna({"x": 0.3, "g": "a"})
    waiting = rng.exponential(np.exp(-0.4 * z - 0.3 * frame["x"].fillna(0)))
    censoring = rng.exponential(2, n)
    frame["exact"] = np.minimum(waiting, censoring)
    frame["time"] = np.ceil(frame["exact"] * 10)
    frame["entry"] = np.floor(frame["time"] * rng.random(n) * (rng.random(n) < 0.4))
    frame["died"] = (waiting < censoring).astype(int)
    frame["arm"] = np.where(rng.random(n) < expit(0.5 * z), "treated", "control")
    frame["grade"] = np.digitize(frame["y"], [0.5, 2]) + 0 * frame["y"]
    mean = np.exp(0.5 + 0.3 * frame["x"].fillna(0)) * rng.gamma(2, 0.5, n)
    frame["falls"] = rng.poisson(mean) + 0 * frame["y"]
    return frame


def trial(n=300, seed=0, intermittent=False, visits=4):
    """Long data. People leave after high outcomes; some also skip the second visit."""
    rng = np.random.default_rng(seed)
    arm, age, time = rng.integers(0, 2, n), rng.normal(size=n), np.arange(visits)[:, None]
    dose = rng.normal(size=(visits, n))
    y = 0.3 * time * arm + 0.4 * age + 0.3 * dose + rng.normal(size=n) + rng.normal(size=dose.shape)
    gone = np.zeros(y.shape, dtype=bool)
    for t in range(1, visits):
        gone[t] = gone[t - 1] | (rng.random(n) < expit(-2.2 + 0.4 * y[t - 1]))
    if intermittent:
        gone[1] |= rng.random(n) < 0.2
    columns = {
        "id": np.arange(n),
        "visit": time,
        "arm": arm,
        "age": age,
        "dose": dose,
        "y": np.where(gone, np.nan, y),
        "high": np.where(gone, np.nan, y > 0.5),
        "w": rng.uniform(0.5, 2, n),
        "copies": rng.integers(1, 4, n),
        "school": np.arange(n) % 40,
        "region": np.arange(n) % 5,
    }
    wide = {name: np.broadcast_to(values, y.shape).T.ravel() for name, values in columns.items()}
    return pd.DataFrame(wide)


def least_squares(theta, rows):
    x = np.column_stack([np.ones(len(rows)), rows["x"], rows["z"]])
    return x * (rows["y"].to_numpy() - x @ np.asarray(theta))[:, None]


def _gee(data, **options):
    return nr.gee("y ~ arm * visit + age", data, id="id", time="visit", **options)


CALLS = {
    "mean": lambda data, **o: nr.mean("y + x", data, auxiliary="z", **o),
    "proportions": lambda data, **o: nr.proportions("event + arm", data, auxiliary="x + z", **o),
    "quantile": lambda data, **o: nr.quantile("y", data, [0.25, 0.5], auxiliary="x + z", **o),
    "glm": lambda data, **o: nr.glm("y ~ x + z + g", data, **o),
    "ordinal": lambda data, **o: nr.ordinal("grade ~ x + z + g", data, **o),
    "multinomial": lambda data, **o: nr.multinomial("grade ~ x + z", data, **o),
    "negative-binomial": lambda data, **o: nr.glm("falls ~ x + z", data, "negative-binomial", **o),
    "survival": lambda data, **o: nr.survival(
        "Surv(time, died) ~ event", data, [3, 8], auxiliary="x + z", **o
    ),
    "cox": lambda data, **o: nr.cox("Surv(time, died) ~ x + z + g + y", data, **o),
    "aalen": lambda data, **o: nr.aalen("Surv(time, died) ~ x + y", data, [3, 8], **o),
    "gee": lambda data, **o: _gee(data, correlation="exchangeable", **o),
    "effect": lambda data, **o: nr.effect(
        "event ~ arm * z + x", data, treatment="arm", family="binomial", **o
    ),
    "solve": lambda data, **o: nr.solve(
        least_squares, data, variables=["y", "x", "z"], start=[0, 0, 0], **o
    ),
}


def data_for(target, dropout=False):
    return trial(intermittent=not dropout) if target == "gee" else cohort(dropout=dropout)
