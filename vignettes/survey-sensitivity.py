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
# # A survey whose answer is known
#
# Before Slovenia's plebiscite of 1990, the Slovenian Public Opinion survey asked 2,074 people
# whether they favoured secession, would attend, and would vote for independence. Many said "don't
# know". In the plebiscite, 88.5% of the electorate attended and voted yes, so for once the
# assumptions can be set against the truth.
#
# The counts are from Rubin, Stern and Vehovar (1995), as given in Table 18.1 of Gelman and others,
# "Bayesian Data Analysis".

# %%
import itertools

import matplotlib.pyplot as plt
import pandas as pd

import nonresponse as nr

PLEBISCITE = 0.885
answers = itertools.product([1, 0, None], repeat=3)  # yes, no, don't know
survey = pd.DataFrame(answers, columns=["secession", "attend", "yes"]).assign(
    n=[
        *(1191, 8, 21, 8, 0, 4, 107, 3, 9),
        *(158, 68, 29, 7, 14, 3, 18, 43, 31),
        *(90, 2, 109, 1, 2, 25, 19, 8, 96),
    ]
)
patterns = nr.patterns(survey, counts="n")
print(patterns)
patterns.plot()

# %% [markdown]
# ## Five assumptions
#
# We want the proportion who attend and vote yes. The question on secession is not part of that, but
# it predicts the other answers, so it is an auxiliary variable.

# %%
fit = nr.mean("I(attend * yes)", survey, auxiliary="secession", counts="n")
comparison = nr.compare(fit, ["cc", "mar", "ccmv", "probit", "no-self-censoring"])
print(comparison.summary())
ax = comparison.plot()
ax.axvline(PLEBISCITE, color="black", linestyle=":", label="Plebiscite")
ax.legend()

# %% [markdown]
# Complete cases are far too high. Missing at random comes close, and no self-censoring is too low.
# Nothing in the survey could have told us which to believe, and no one interval allows for the
# doubt between them.
#
# ## If "don't know" stands for a no
#
# Opponents of a popular cause may prefer not to say so. A tilt below an odds ratio of 1 makes a yes
# less likely to be missing than a no, among people whose other answers are the same. With the
# plebiscite as the `null`, a tipping point shows how far that can go and still agree with it.

# %%
curve = fit.sensitivity("yes", null=PLEBISCITE)
print(curve.summary())
curve.plot()

# %% [markdown]
# ## Both questions at once
#
# The same may be true of attending. Along the solid line, the estimate equals the plebiscite's.

# %%
surface = fit.sensitivity(["yes", "attend"], null=PLEBISCITE)
surface.plot()

# %% [markdown]
# ## Would independence have lost?
#
# It needed half of the electorate. Even if every missing answer were a no, the proportion would be:

# %%
certain = survey.query("attend == 1 and yes == 1")["n"].sum()
print(f"{certain / survey['n'].sum():.3f}")
print(fit.sensitivity("yes", null=0.5).tipping_points["statement"].item())

# %% [markdown]
# So the size of the majority depends on the assumption, and the outcome does not.

# %%
plt.show()
