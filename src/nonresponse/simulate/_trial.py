"""A two-arm trial in long form, which patients leave when they are doing badly."""

import numpy as np
import pandas as pd
from scipy.special import expit

from nonresponse.simulate._base import Seed, Simulated, check_count, generator


def trial(n: int, *, visits: int = 4, effect: float = -3.0, seed: Seed = None) -> Simulated:
    """The `change` in a symptom score from its `base`, for `n` patients: data for `mmrm`.

    The difference of the `arm` "drug" from "placebo" grows evenly to `effect` at the last `visit`.
    The variance grows too. About a quarter drop out, the more often the higher their last change,
    and 2% of visits are missed at random.

    Parameters
    ----------
    n, seed
        The number of patients, and the seed.
    visits, effect
        The number of visits after baseline, and the arms' difference at the last.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.trial(500, seed=0).formula
    'change ~ C(visit) * (base + arm)'
    """
    rng = generator(n, seed)
    check_count("visits", visits)
    time = np.arange(1, visits + 1) / visits
    drug, base = np.arange(n)[:, None] % 2, rng.normal(20, 4, (n, 1)).round()
    walk = rng.normal(0, 5 / np.sqrt(visits), (n, visits)).cumsum(axis=1)
    noise = rng.normal(0, 3, (n, 1)) + walk + rng.normal(0, 1.5, (n, visits))
    change = 6 - 0.3 * base + time * (effect * drug - 5) + noise
    hazard = expit(np.log(0.35 / max(visits - 1, 1)) + 0.15 * change[:, :-1])
    skips = rng.random((n, visits)) < 0.02
    leaves = (rng.random(hazard.shape) < hazard) & ~skips[:, :-1]
    missing = skips | np.pad(leaves.cumsum(axis=1) > 0, ((0, 0), (1, 0)))
    full = pd.DataFrame(
        {
            "patient": np.repeat(np.arange(1, n + 1), visits),
            "visit": np.tile(np.arange(1, visits + 1), n),
            "arm": pd.Categorical.from_codes(drug.repeat(visits), pd.Index(["placebo", "drug"])),
            "base": base.repeat(visits),
            "change": change.ravel(),
        }
    )
    later = {f"C(visit)[T.{t + 1}]": t / visits for t in range(1, visits)}
    truth = {
        "Intercept": 6 - 5 / visits,
        **{name: -5 * step for name, step in later.items()},
        "arm[T.drug]": effect / visits,
        **{f"{name}:arm[T.drug]": effect * step for name, step in later.items()},
        "base": -0.3,
        **{f"{name}:base": 0.0 for name in later},
    }
    data = full.assign(change=full["change"].mask(missing.ravel()))
    formula = "change ~ C(visit) * (base + arm)"
    return Simulated(data, full, pd.Series(truth, name="truth"), formula, "gaussian")
