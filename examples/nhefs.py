"""How much weight do smokers gain when they quit? An analysis of NHEFS that uses every row."""

import nonresponse as nr

data = nr.datasets.load("nhefs")
print(nr.patterns(data, ["wt82_71", "income", "alcoholhowmuch"]), end="\n\n")

fit = nr.glm(
    "wt82_71 ~ qsmk + sex + age + income + alcoholhowmuch", data, auxiliary="education + wt71"
)
print(fit.summary())
