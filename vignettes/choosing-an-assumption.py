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
# # Choosing an assumption
#
# The data cannot say why values are missing. So choose the assumption from what you know of the
# study, check the part that can be checked, and then see whether the choice mattered.
#
# The question here is how much more weight smokers gained between 1971 and 1982 if they quit. The
# data are from the NHANES I Epidemiologic Follow-up Study of the US National Center for Health
# Statistics, as prepared by Hernan and Robins for "Causal Inference: What If".

# %%
import matplotlib.pyplot as plt

import nonresponse as nr

data = nr.datasets.load("nhefs")
formula = "wt82_71 ~ qsmk + sex + age + income + alcoholhowmuch"

# %% [markdown]
# ## 1. Look at the missingness patterns

# %%
patterns = nr.patterns(data, "wt82_71 + qsmk + sex + age + income + alcoholhowmuch")
print(patterns)
patterns.plot()

# %% [markdown]
# ## 2. Ask why values are missing
#
# | If you believe that | `assume=` |
# |---|---|
# | what was recorded explains the missingness | `"mar"` |
# | missing values are like those of complete records that match on the rest | `"ccmv"` |
# | the same holds roughly, and you want to see if its logistic form matters | `"probit"` |
# | whether a value is missing may depend on anything but that value | `"no-self-censoring"` |
# | a covariate's missingness depends on its value, but not on the outcome | `"covariate-mnar"` |
# | missingness depends on the missing value itself | any of the first four, with a tilt |
#
# Drinks per drinking day has most of the missing values. Set them against how often people drank,
# where 4 means not in the last year and 5 is unknown:

# %%
print(data["alcoholhowmuch"].isna().groupby(data["alcoholfreq"]).mean().round(2))

# %% [markdown]
# Nobody who did not drink has an answer: their amount is not missing, but undefined. No complete
# row is like them, so no weighting can stand for them. Name `alcoholfreq` as an auxiliary, and the
# diagnostics report the lack of overlap. The remedy is to change the question, so we ask it of the
# three groups who drink most often.

# %%
drinkers = data[data["alcoholfreq"] <= 2]
fit = nr.glm(formula, drinkers, auxiliary="education + wt71")
print(fit.summary())

# %% [markdown]
# ## 3. Check what can be checked
#
# Under any of the assumptions, the weighted complete rows should look like each incomplete pattern
# on the variables observed in that pattern.

# %%
checks = fit.diagnostics()
print(checks.summary())
checks.plot("balance")

# %% [markdown]
# ## 4. See whether the choice matters

# %%
comparison = nr.compare(fit, ["cc", "mar", "mar:ipw", "ccmv", "probit", "no-self-censoring"])
print(comparison.summary(terms="qsmk"))
comparison.plot("qsmk")

# %% [markdown]
# They agree. But none of them lets missingness depend on the missing value alone, as it would if
# people who gained much weight avoided the scales.
#
# ## 5. Let missingness depend on the missing value
#
# Suppose that a gain of 2 kg or more would change the advice given to patients.

# %%
curve = fit.sensitivity("wt82_71", terms="qsmk", null=2)
print(curve.summary())
curve.plot()

# %% [markdown]
# The gain stays well above zero throughout. Whether it is above 2 kg is less certain, and the
# summary says how that depends on the tilt. `fit.report("quitting.html")` writes all five steps,
# with a methods paragraph, as one page.

# %%
plt.show()
