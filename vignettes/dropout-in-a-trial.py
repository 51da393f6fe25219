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
# # Dropout in a trial
#
# Patients who do badly tend to leave, so those who stay flatter their arm. This trial is simulated,
# so that the truth is known. Its 300 patients have a symptom score at baseline and at four visits.
# By the last, the score has fallen by 5 points on placebo and by 8 on the drug. After each visit,
# patients whose score is higher are more likely to leave.

# %%
import nonresponse as nr

trial = nr.simulate.trial(300, seed=1).data
print(trial.head(8))

# %% [markdown]
# ## Who left, and how were they doing?
#
# The data are long. A missed visit may be an empty cell, as here, or have no row.

# %%
missing = nr.patterns(trial, "change", id="patient", time="visit", by="arm")
print(missing)
missing.plot("profiles")

# %% [markdown]
# Those who left were doing worse than those who completed, so the completers' means are too good.
#
# ## The primary analysis
#
# A mixed model for repeated measures uses every observed visit. It assumes that those who left
# would have gone on like others in their arm with the same history: missing at random.

# %%
fit = nr.mmrm("change ~ C(visit) * (base + arm)", trial, id="patient", time="visit")
means = fit.margins("arm", by="visit")
print(means)
means.plot()

# %% [markdown]
# Compare the means at the last visit with those of the completers. The truth is -5 and -8.

# %%
for name, each in {"Mixed model": fit, "Completers": fit.refit(method="cc")}.items():
    print(name, each.margins("arm", by="visit").means()["estimate"].tail(2).round(2).tolist())

# %% [markdown]
# ## What if the benefit stopped when patients left?
#
# Under jump to reference, a patient who leaves the drug arm has the placebo arm's mean from then
# on. The other strategies let them keep more of what they had gained.

# %%
jump = nr.ReferenceBased(arm="arm", reference="placebo")
print(nr.compare(fit.refit(assume=jump)))

# %% [markdown]
# Under jump to reference the effect shrinks, and so does its standard error, since the arms now
# share information. That is the variance over repeated trials. Multiple imputation gives the
# larger, information-anchored one. The [manual](../trials.md#two-variances) explains the choice.

# %%
choices = {"primary": "mar", "jackknife": jump, "Rubin's rules": (jump, nr.MI(m=100))}
print(nr.compare(fit, choices))

# %% [markdown]
# ## How much worse would overturn the result?
#
# A tipping point analysis adds a shift to the missed visits of the drug arm, until the interval
# reaches zero.

# %%
curve = fit.sensitivity("change", range(0, 13, 2), kind="shift", where="arm == 'drug'")
print(curve)
curve.plot()

# %% [markdown]
# Whether such a shift is plausible is a clinical question: set it beside the effect itself. Those
# who left placebo may differ too, so a grid shifts each arm separately.

# %%
fit.sensitivity("change", kind="shift", where=["arm == 'drug'", "arm == 'placebo'"]).plot()

# %% [markdown]
# ## Responders
#
# Call a patient a responder if their score falls by at least 30%. Imputing the score, and then
# applying the rule, uses all that is known of those who left. The means are now proportions.

# %%
responder = "I(change <= -0.3 * base) ~ C(visit) * (base + arm)"
rates = fit.refit(formula=responder, assume=jump, method="mi").margins("arm", by="visit")
print(rates.tidy().query("visit == '4'")[["arm", "estimate", "conf_low", "conf_high"]])

# %% [markdown]
# ## Weighting instead of likelihood
#
# `gee` needs no normal distribution. It models the probability of leaving at each visit, and the
# later scores, from all that went before. With pure dropout, its estimate is right if either set of
# models is. So here we set aside whatever follows a patient's first missed visit.

# %%
unbroken = trial[trial["change"].notna().groupby(trial["patient"]).cummin()]
weighted = nr.gee("change ~ C(visit) * (base + arm)", unbroken, id="patient", time="visit")
print(weighted.contrast("arm[T.drug] + C(visit)[T.4]:arm[T.drug]"))

# %% [markdown]
# ## One page for the reader
#
# `fit.report("trial.html")` puts the primary analysis and every strategy in one table, with the
# dropout, the adjusted means, the tipping point and a paragraph of methods.
