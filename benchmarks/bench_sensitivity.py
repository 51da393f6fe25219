"""A 21-point sensitivity curve, as a multiple of one fit."""

from functools import partial

from timing import compare

import nonresponse as nr


def cases():
    nhefs = nr.datasets.load("nhefs")
    formula = "wt82_71 ~ qsmk + sex + age + income + alcoholhowmuch"
    yield "NHEFS", "wt82_71", partial(nr.glm, formula, nhefs, auxiliary="education + wt71")
    yield "NHEFS mean", "wt82_71", partial(nr.mean, "wt82_71", nhefs, auxiliary="qsmk + age + wt71")
    for n in 2_000, 20_000:
        sample = nr.simulate.nonmonotone(n, seed=0)
        yield f"logistic, n = {n:,}", "C2", partial(nr.glm, sample.formula, sample.data, "binomial")


def main():
    for label, variable, analysis in cases():
        for assume in "mar", "ccmv", "no-self-censoring":
            fit = partial(analysis, assume=assume)
            curve = partial(fit().sensitivity, variable)
            compare(f"21 tilts / one fit: {label}, {assume}", curve, fit, repeats=5)


if __name__ == "__main__":
    main()
