"""Completed frames from R's mice and smcfcs. They are slow, so each run is kept on disk."""

import numpy as np
import pandas as pd
from joblib import Memory

memory = Memory("build/simulations/cache", verbose=0)

_IMPUTE = """function(columns, factors, m, seed, model, formula) {
  data <- as.data.frame(lapply(columns, function(x) replace(x, is.nan(x), NA)))
  data[factors] <- lapply(data[factors], factor)
  set.seed(seed)
  if (model == "") {
    completed <- mice::complete(mice::mice(data, m = m, printFlag = FALSE), "all")
  } else {
    library(survival)
    method <- vapply(data, function(x) if (anyNA(x)) "norm" else "", "")
    method[factors & method != ""] <- "logreg"
    if (model != "coxph") method[all.vars(as.formula(formula))[1]] <- ""
    data[factors] <- lapply(data[factors], function(x) as.numeric(x) - 1)
    capture.output(found <- smcfcs::smcfcs(data, model, formula, method, m = m))
    completed <- found$impDatasets
  }
  numbers <- function(x) if (is.factor(x)) as.numeric(as.character(x)) else as.numeric(x)
  unlist(lapply(completed, lapply, numbers), use.names = FALSE)
}"""


@memory.cache
def _in_r(values, names, factors, m, seed, model, formula):
    from rpy2 import robjects

    columns = robjects.ListVector(dict(zip(names, map(robjects.FloatVector, values), strict=True)))
    run = robjects.r(f"function(...) suppressWarnings(({_IMPUTE})(...))")
    found = run(columns, robjects.BoolVector(factors), m, seed, model, formula)
    return np.array(found).reshape(m, *values.shape)


def completed_in_r(data, m, seed, model="", formula=""):
    """By mice's defaults; or with a `model` ("lm", "logistic" or "coxph"), by smcfcs.

    Text, and numbers that have two values, go to R as factors.
    """
    codes = {k: pd.Categorical(x) for k, x in data.items() if x.dtype.kind not in "if"}
    values = np.array(
        [np.where(x.isna(), np.nan, codes[k].codes if k in codes else x) for k, x in data.items()]
    )
    factors = [k in codes or (x.nunique() == 2 and x.hasnans) for k, x in data.items()]
    names = [k if str(k).isidentifier() else f"v{j}" for j, k in enumerate(data)]
    return [
        pd.DataFrame(
            {
                k: codes[k].categories[x.astype(int)] if k in codes else x
                for k, x in zip(data, each, strict=True)
            }
        )
        for each in _in_r(values, names, factors, m, seed, model, formula)
    ]
