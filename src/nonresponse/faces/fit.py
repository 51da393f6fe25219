"""The result of every analysis."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, check_choice
from nonresponse.estimates import check_alpha
from nonresponse.estimators.weighting import ordinary_rows
from nonresponse.faces.checks import Diagnostics, Sensitivity
from nonresponse.faces.estimates import EstimatesFace
from nonresponse.faces.inference import Bootstrap, Contrast
from nonresponse.faces.margins import Margins
from nonresponse.faces.survival import Survival
from nonresponse.inference.analysis import Analysis
from nonresponse.models.where import WhereSpec
from nonresponse.pipeline import run
from nonresponse.postestimation.anova import anova
from nonresponse.postestimation.bootstrap import bootstrap
from nonresponse.postestimation.choices import Choice, Choices
from nonresponse.postestimation.contrast import Hypothesis, contrast
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.margins import Adjusted
from nonresponse.postestimation.sensitivity.curves import Curves
from nonresponse.postestimation.survival import SurvivalCurves
from nonresponse.postestimation.tables import cumulative, influence_table, predict
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.diagnostics import KINDS
from nonresponse.reporting.plots.estimates import draw_estimates
from nonresponse.reporting.report.document import Tilted, write_report
from nonresponse.reporting.summary import summarise
from nonresponse.result import Result


class Fit(EstimatesFace, Summarised):
    """Estimates, their standard errors, and how they were obtained. Made by `glm` and the others.

    A Fit is read-only. It pickles, so that worker processes can return it, but a pickle is no
    storage format: it holds the data, and need not open in another release. Save `tidy()` instead.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
    >>> print(fit.tidy()[["term", "estimate", "std_error"]].round(2).to_string(index=False))
         term  estimate  std_error
    Intercept      8.10       1.71
         qsmk      3.05       0.48
          age     -0.16       0.02
       income      0.05       0.08
    """

    def __init__(self, result: Result) -> None:
        super().__init__(result.estimates)
        self._result = result

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each term's t distribution; infinite for the normal."""
        return self._result.estimates.series(self._result.estimates.df)

    @property
    def nobs(self) -> int:
        """The rows used, with counts applied: incomplete ones too, except by complete cases."""
        return self._result.nobs

    @property
    def weights(self) -> pd.Series:
        """One over the probability of being complete, or 0 if incomplete, on the input's index.

        Sampling weights and counts are not multiplied in. Without weighting, complete rows get 1.
        For `gee` a row is a visit, and under dropout it has its own probability of being observed.
        """
        self._result.refuse_if_imputed("weights")
        stop = self._analysis.estimator.stop
        return self._analysis.input_weights(
            stop or ordinary_rows(self._result.sample, self._result.target)
        )

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's influence value, on the input's index, as the fit's `variance` reckons it.

        Leaving a row out changes the estimates by about `-influence / nobs`. Without counts,
        clusters or strata, `cov_params()` equals `influence.T @ influence / nobs**2`.
        """
        self._result.refuse_if_imputed("single set of influence values")
        return influence_table(self._result)

    @property
    def models(self) -> Mapping[str, pd.DataFrame]:
        """The coefficients of each working model, in the data's units, with standard errors."""
        self._result.refuse_if_imputed("fixed coefficients for its working models")
        return self._result.models

    @property
    def draws(self) -> dict[str, Floats]:
        """With Bayes weights, each coefficient's posterior draws, of shape (chains, draws).

        ArviZ takes the dict as it is, as in `arviz.summary(arviz.convert_to_dataset(fit.draws))`.
        """
        if draws := self._result.draws:
            return draws
        raise InputError("This fit has no posterior draws. Use assume=nr.MAR(fit='bayes').")

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Intervals of level 1 - alpha, with the limits in columns 0 and 1.

        `method="profile"` inverts the likelihood-ratio test of an empirical likelihood method.
        """
        if check_choice("method", method, ("wald", "profile")) == "wald":
            return super().conf_int(alpha)
        check_alpha(alpha)
        limits = self._analysis.solution.profile_interval(self._result.jacobian, alpha)
        return pd.DataFrame(limits.T, index=self._result.estimates.names)

    def cumulative(self, alpha: float = 0.05) -> pd.DataFrame:
        """For `aalen`: each term's cumulative coefficient at each time, with pointwise limits."""
        return cumulative(self._result, alpha)

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """What was assumed and done, then the estimates beside those from complete cases."""
        return Summary(summarise(self._result, alpha, exponentiate))

    def refit(self, **changes: Any) -> "Fit":
        """The same call with some arguments changed.

        An assumption given as a string inherits this fit's `propensity`, `imputation`, `min_rows`,
        `trim`, `tilt` and `where`; an object is taken as written. Another kind of assumption resets
        `method`.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
        >>> print(f"{fit.refit(assume='ccmv').params['qsmk']:.2f}")
        3.05
        """
        return Fit(run(self._result.call.changed(changes)))

    def predict(
        self,
        data: object = None,
        *,
        scale: str = "response",
        interval: bool = False,
        alpha: float = 0.05,
    ) -> pd.Series | pd.DataFrame:
        """The fitted mean for each row of `data`, by default the input; NaN if incomplete.

        For `ordinal` and `multinomial` there is a column for each level's probability, or with
        `interval` a block of rows for each `level`.

        Parameters
        ----------
        scale
            "response" for the mean, or "link" for the linear predictor.
        interval
            Return a frame of estimate, std_error, conf_low, conf_high and df. The interval is for
            the mean, not for a new observation, and is formed on the link's scale.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
        >>> print(fit.predict({"qsmk": [0, 1], "age": 50, "income": 18}).round(1).tolist())
        [0.8, 3.8]
        """
        return predict(self._result, data, scale, interval, alpha)

    def contrast(self, hypothesis: Hypothesis) -> Contrast:
        """Estimate functions of the parameters, and test that they are zero.

        Parameters
        ----------
        hypothesis
            An expression in the terms, such as "a - b", "a = 2 * b" or "exp(a) / exp(b) = 1"; a
            dict or a row of coefficients; a function of `params`; or a list of these for a joint
            test.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
        >>> test = fit.contrast(["age = 0", "income = 0"])
        >>> print(test.df, test.pvalue < 0.001)
        2 True
        """
        return Contrast(contrast(self._result, hypothesis))

    def margins(
        self,
        variable: str,
        by: str | Sequence[str] | None = None,
        *,
        reference: object = None,
        average: str = "subjects",
        times: float | Sequence[float] | None = None,
    ) -> Margins:
        """A factor's adjusted means and their differences, or a number's average slope.

        The fitted means are averaged over the population, under this fit's assumption, with
        everyone set to each level. They are each level's probability for `ordinal` and
        `multinomial`, survival for `cox` and `aalen`, and least squares means for `mmrm`.

        Parameters
        ----------
        by
            Factors, such as the visit, at each level of which to give them.
        reference
            The level that is subtracted. By default the reference arm of a `ReferenceBased` fit,
            and otherwise the first.
        average
            For `mmrm`: "subjects" holds the other terms at their means over all subjects. "emmeans"
            holds numbers at their means over the observed visits, and weights levels equally.
        times
            For `cox`; by default up to six round times.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("death ~ qsmk + age + sbp", data, "binomial")
        >>> print(fit.margins("qsmk").params.round(2).to_dict())
        {'0': 0.2, '1': 0.19, '1 - 0': -0.01}
        """
        return Margins(Adjusted(self._result, variable, by, reference, average, times))

    def anova(self) -> pd.DataFrame:
        """A joint Wald test for each `term`, after all the others except those that contain it.

        The `statistic` is chi-squared on `df` degrees of freedom. As in `contrast`, `p_value` comes
        from the F distribution if `denominator_df` is finite.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> table = nr.glm("wt82_71 ~ C(exercise) + age", data).anova()
        >>> print(table["term"].tolist(), table["df"].tolist())
        ['C(exercise)', 'age'] [2, 1]
        """
        return anova(self._result)

    def survival(
        self,
        data: object = None,
        times: float | Sequence[float] | None = None,
        *,
        reference: object = None,
    ) -> Survival:
        """For `survival` and `cox`: curves, medians, restricted means and their differences.

        Parameters
        ----------
        data
            For `cox`, a row of predictors and strata for each curve. By default there is a curve
            for each stratum, at the predictors' means.
        times
            By default those of a Kaplan-Meier fit, or up to six round ones. Means are restricted to
            the last.
        reference
            The curve that is subtracted; by default the first.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.cox("Surv(survtime, death) ~ age + sbp", data)
        >>> curves = fit.survival({"age": [40, 70], "sbp": [130, 130]}, times=100)
        >>> print(curves.tidy()["estimate"].round(2).tolist())
        [0.93, 0.31]
        """
        return Survival(SurvivalCurves(self._result, data, times, reference))

    def bootstrap(
        self,
        resamples: int = 1000,
        interval: str = "bca",
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit every stage to resamples, keeping this fit's pooling and other choices.

        Parameters
        ----------
        interval
            "bca", "percentile" or "normal".
        seed
            The result depends on the seed, and not on the number of workers.
        n_jobs
            Workers, as in joblib: -1 for every core.
        progress
            Whether to show a bar; by default only for long work in a terminal or a notebook.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
        >>> print(f"{fit.bootstrap(200, 'normal', seed=1).bse['qsmk']:.1f}")
        0.5
        """
        return Bootstrap(bootstrap(self._result, resamples, interval, seed, n_jobs, progress))

    def sensitivity(
        self,
        variable: str | Sequence[str],
        values: object = None,
        *,
        terms: TermNames = None,
        null: float | None = None,
        alpha: float = 0.05,
        progress: bool | None = None,
        kind: str = "tilt",
        where: WhereSpec = None,
        contrast: Hypothesis | None = None,
    ) -> Sensitivity:
        """The estimates as missingness comes to depend on the missing value itself.

        Parameters
        ----------
        variable
            An incomplete variable, one of its levels as in "region=north", or a list of two such.
        values
            Tilts, in log odds for each unit of the variable, as in `tilt=`. With two variables, a
            list for each. The default runs from an odds ratio of 1/3 to 3 for each SD, or less if
            the variable has long tails, and from 1/10 to 10 for a level.
        terms
            The estimates to follow; by default all, and for `mmrm` the last difference of its arms.
        null
            The value that decides the conclusion, on the scale of `params`. By default 0, except
            for means, proportions and quantiles, which have no tipping point until it is given.
        kind
            "tilt", or "shift" to add `values` to the imputed values, in the variable's own units.
            Shifts run by default over about two SDs each way.
        where
            A condition, such as "arm == 'drug'", on the rows to tilt or shift. Two give a grid of
            shifts.
        contrast
            Follow this in place of the terms. It is written as for `Fit.contrast`.

        References
        ----------
        Scharfstein DO, Rotnitzky A, Robins JM (1999). Adjusting for nonignorable drop-out using
        semiparametric nonresponse models. Journal of the American Statistical Association 94,
        1096-1120.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
        >>> curve = fit.sensitivity("wt82_71", [-0.05, 0, 0.05], terms="qsmk")
        >>> print(curve.tidy()["estimate"].round(2).tolist())
        [2.93, 3.05, 3.21]
        """
        options = terms, null, alpha, progress, kind, where, contrast
        return Sensitivity(Curves(self._result, variable, values, *options))

    def diagnostics(self) -> Diagnostics:
        """Checks of the weights, overlap, balance, working models and single rows, with advice.

        References
        ----------
        Little RJA (1988). A test of missing completely at random for multivariate data with missing
        values. Journal of the American Statistical Association 83, 1198-1202.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
        >>> print(fit.diagnostics().influential["row"].head(3).tolist())
        [204, 203, 259]
        """
        return Diagnostics(Checks(self._result))

    def plot(
        self,
        kind: str = "estimates",
        *,
        terms: TermNames = None,
        exponentiate: bool = False,
        alpha: float = 0.05,
        ax: Where = None,
    ) -> Drawn:
        """Draw with matplotlib, and return the Axes, or an array of them for several panels.

        Parameters
        ----------
        kind
            "estimates" beside those from complete cases, or for `aalen` and `survival` curves; or
            one of `Diagnostics.plot`'s "patterns", "weights", "balance", "laws", "imputed" and
            "traces".
        terms
            Those to show; by default all but an intercept.
        ax
            Axes to draw on, one for each panel; by default those of a new figure.
        """
        if check_choice("kind", kind, ("estimates", *KINDS)) == "estimates":
            return draw_estimates(self._result, terms, exponentiate, alpha, ax)
        return self.diagnostics().plot(kind, terms=terms, ax=ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        choices: Choice | Choices | None = None,
        sensitivity: Tilted | None = None,
        terms: TermNames = None,
        null: float | None = None,
        exponentiate: bool = False,
        alpha: float = 0.05,
        title: str | None = None,
        progress: bool | None = None,
    ) -> Path:
        """Write one self-contained HTML page, and return its path.

        It has the patterns, estimates, comparison, sensitivity runs and diagnostics, and a
        methods paragraph with references.

        Parameters
        ----------
        choices
            As in `compare`; [] for none.
        sensitivity
            The variables to tilt in turn, where a pair gives contours; [] for none. By default up
            to three, the outcome first and then those with most missing values.
        terms, null
            As in `Fit.sensitivity`.

        Examples
        --------
        >>> import nonresponse as nr
        >>> data = nr.datasets.load("nhefs")
        >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
        >>> print(fit.report("quitting.html", choices=["cc"], sensitivity=[]).name)
        quitting.html
        """
        options = choices, sensitivity, terms, null, exponentiate, alpha, title, progress
        return write_report(self._result, path, *options)

    @property
    def _analysis(self) -> Analysis:
        return self._result.require_analysis()


def result_of(fit: Fit) -> Result:
    """The record behind a Fit, for the front doors."""
    return fit._result
