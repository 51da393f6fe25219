# ---
# jupyter:
#   jupytext:
#     text_representation:
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A covariate missing not at random
#
# People who drink heavily may be the ones who skip the question on drinking. That is not missing
# at random, so imputation and weighting are biased. But if, given the covariates, skipping has
# nothing to do with the outcome, the complete cases give the right regression. The methods of Che,
# Han and Lawless, "Improving estimation efficiency for regression with MNAR covariates", then win
# back some of the precision that was lost with the other rows.
#
# `python vignettes/covariate-mnar.py` runs on simulated data. Give it a folder with the public
# NHANES 2003-2004 files DEMO_C.xpt, BPX_C.xpt, BMX_C.xpt and ALQ_C.xpt, from the US National
# Center for Health Statistics, and it also reruns the paper's Table 3.

# %%
import sys
from pathlib import Path

import pandas as pd

import nonresponse as nr


def side_by_side(fits):
    cells = {
        name: [f"{b:.3f} ({s:.3f})" for b, s in zip(fit.params, fit.bse, strict=True)]
        for name, fit in fits.items()
    }
    return pd.DataFrame(cells, index=next(iter(fits.values())).params.index).to_string()


# %% [markdown]
# ## What is gained
#
# In the paper's first study, X is higher in the rows where it is observed. The true coefficients
# are 0, 0.2 and 0.2. Missing at random gets the intercept wrong. Complete cases do not, and the
# other methods reduce the standard error of Z, the covariate that every row has, by about a
# quarter.

# %%
data = nr.simulate.covariate_mnar_normal(2000, seed=1).data
fit = nr.glm("Y ~ X + Z", data, assume="covariate-mnar")
print(fit.summary())
fits = {method: fit.refit(method=method) for method in ("cc", "acc2", "el")}
print(side_by_side({"mar": fit.refit(assume="mar"), **fits}))

# %% [markdown]
# Empirical likelihood also gives intervals that need not be symmetric.

# %%
print(fits["el"].conf_int(method="profile"))

# %% [markdown]
# ## What is risked
#
# Each method relies on a model that complete cases do not need. `el` relies on the imputation model
# for X, so one with the wrong terms biases it. The fit warns, and the diagnostics say which model
# is at fault. `acc2` uses the imputation model only for precision, and stays where it was.

# %%
careless = nr.CovariateMNAR(imputation="I(Y^2) + I(Z^2)")
wrong = {method: fit.refit(assume=careless, method=method) for method in ("acc2", "el")}
print(side_by_side(wrong))
print(wrong["el"].diagnostics().tests.to_string())

# %% [markdown]
# A P-P plot shows whether the distribution has the right shape. Here X is skewed, and a normal
# distribution is not.

# %%
skewed = nr.simulate.covariate_mnar_skewed(400, seed=1)
for distribution in "normal", "truncated-normal":
    tried = nr.glm(skewed.formula, skewed.data, assume=nr.CovariateMNAR(law=distribution))
    tried.diagnostics().plot("laws")

# %% [markdown]
# ## Alcohol and blood pressure in NHANES
#
# The sample is the 2,111 men aged 20 and over with a blood pressure and a body mass index. The
# number of drinks on a drinking day is absent for 720 of them. **Of those, 583 did not drink in the
# past year, and so were never asked.** Their value does not exist, rather than being unobserved. We
# follow the paper and treat it as missing, but a study of alcohol should give these men a category
# of their own. Like the paper, we also leave the survey's design aside.
#
# The paper's count starts from 0 at one drink, so its log(count + 1) is `log(drinks)` here.


# %%
def read_nhanes(folder):
    files = {path.name.upper(): path for path in Path(folder).iterdir()}
    names = [f"{part}_C.XPT" for part in ("DEMO", "BPX", "BMX", "ALQ")]
    if absent := [name for name in names if name not in files]:
        raise SystemExit(f"{folder} lacks {', '.join(absent)}. Download them from NHANES 2003-04.")
    raw = pd.concat([nr.read(files[name]).set_index("SEQN") for name in names], axis=1)
    men = raw[(raw["RIAGENDR"] == 1) & (raw["RIDAGEYR"] >= 20)]
    columns = {
        "sbp": men["BPXSAR"].where(men["BPXSAR"] > 0) - 125,
        "drinks": men["ALQ130"].where(men["ALQ130"] < 77),  # larger codes are non-answers
        "bmi": men["BMXBMI"] - 25,
        "age": (men["RIDAGEYR"] - 50) / 10,
    }
    return pd.DataFrame(columns).dropna(subset=["sbp", "bmi"])


def table_3(men):
    assume = nr.CovariateMNAR(
        propensity="age + bmi + sbp + I(sbp^2)",
        imputation="age + bmi + sbp + I(age^2) + I(bmi^2) + I(sbp^2)",
        law="negative-binomial",
    )
    formula = "sbp ~ log(drinks) + bmi + age + I(age^2)"
    fit = nr.glm(formula, men, assume=assume, method="el", variance="sandwich")
    print(fit.summary())
    print(side_by_side({method: fit.refit(method=method) for method in ("cc", "acc", "el")}))
    print(fit.diagnostics().tests.to_string())


# In a notebook, call table_3(read_nhanes("path/to/folder")).
if len(sys.argv) == 2 and not sys.argv[1].startswith("-"):
    table_3(read_nhanes(sys.argv[1]))
