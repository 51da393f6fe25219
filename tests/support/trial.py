"""A small trial in long form, and a plain implementation of reference-based imputation."""

from pathlib import Path

import numpy as np
import pandas as pd

import nonresponse as nr

FIXTURES = Path(__file__).parents[1] / "trials" / "fixtures"
FORMULA = "y ~ base + sex + C(visit) * arm"


def trial():
    """70 subjects at five visits, with dropout and single missed visits as absent rows."""
    return pd.read_csv(FIXTURES / "trial.csv")


def mmrm(data=None, formula=FORMULA, **options):
    return nr.mmrm(formula, trial() if data is None else data, id="id", time="visit", **options)


def padded(data):
    """With a row of an empty outcome for each missed visit."""
    grid = pd.MultiIndex.from_product([data["id"].unique(), sorted(data["visit"].unique())])
    full = data.set_index(["id", "visit"]).reindex(grid).rename_axis(["id", "visit"])
    others = full.drop(columns="y").groupby("id").transform("first")
    return others.assign(y=full["y"]).reset_index()


def matrix(fit, where=""):
    """The covariance matrix of the visits."""
    table = fit.models["covariance"]["estimate"]
    values = table[table.index.str.endswith(where or ")")].to_numpy()
    size = int(np.sqrt(2 * len(values)))
    found = np.zeros((size, size))
    found[np.tril_indices(size)] = values
    return found + np.tril(found, -1).T


def completed(data, group=None):
    """Conditional means, a subject at a time. `data` is padded, with `strategy` and `event`."""
    affected = (data["visit"] >= data["event"]) & (data["strategy"] != "mar")
    fit = mmrm(data.assign(y=data["y"].mask(affected)), group=group)
    data = data.assign(own=fit.predict(data), other=fit.predict(data.assign(arm="placebo")))
    matrices = {arm: matrix(fit, arm if group else "") for arm in ("drug", "placebo")}
    filled = []
    for _, rows in data.groupby("id", sort=False):
        y, a, r = (rows[name].to_numpy(copy=True) for name in ("y", "own", "other"))
        strategy, k = rows["strategy"].iloc[0], int((rows["visit"] < rows["event"]).sum())
        s, other = matrices[rows["arm"].iloc[0]], matrices["placebo"]
        if np.isnan(rows["event"].iloc[0]) or strategy == "mar":
            mean = a
        elif strategy == "last-mean":
            mean = np.append(a[:k], np.full(len(a) - k, a[k - 1]))
        elif strategy == "copy-reference" or k == 0:
            mean, s = r, other
        else:
            kept = a[k - 1] - r[k - 1] if strategy == "copy-increments" else 0
            mean = np.append(a[:k], r[k:] + kept)
            b = other[k:, :k] @ np.linalg.inv(other[:k, :k])
            rest = other[k:, k:] - b @ (other[:k, :k] - s[:k, :k]) @ b.T
            s = np.block([[s[:k, :k], s[:k, :k] @ b.T], [b @ s[:k, :k], rest]])
        m = np.isnan(y)
        y[m] = mean[m] + s[m][:, ~m] @ np.linalg.solve(s[~m][:, ~m], (y - mean)[~m])
        filled.extend(y)
    return data.assign(y=filled)
