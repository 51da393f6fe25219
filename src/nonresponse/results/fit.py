"""The result of every analysis."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, check_choice
from nonresponse.estimators.weighting import CompleteCases, ordinary_rows
from nonresponse.findings import collect, warn
from nonresponse.inference.review import review_fit
from nonresponse.inference.variance import Variance
from nonresponse.inference.weights import review_weights, weight_facts
from nonresponse.numerics.threads import threads_for
from nonresponse.pipeline import Call, analyse
from nonresponse.results.bootstrap import Bootstrap
from nonresponse.results.contrast import Contrast, Hypothesis, contrast
from nonresponse.results.diagnostics import Diagnostics
from nonresponse.results.diagnostics.figure import KINDS
from nonresponse.results.display.summary import Summarised, Summary
from nonresponse.results.estimates import Estimates, check_alpha, critical_value, estimates_of
from nonresponse.results.figure import draw_estimates
from nonresponse.results.plots.canvas import Drawn, Where
from nonresponse.results.sensitivity import Sensitivity
from nonresponse.results.summary import summarise

if TYPE_CHECKING:
    from nonresponse.results.choices import Choice, Choices
    from nonresponse.results.report import Tilted


class Fit(Estimates, Summarised):
    """Estimates, their errors, and how they were obtained. Made by `glm`, `mean` and the others.

    A Fit is read-only. It pickles, so that worker processes can return it, but a pickle is no
    storage format: it holds the data, and need not open in another release. Save `tidy()` instead.
    """

    def __init__(self, call: Call) -> None:
        with collect() as self._findings, threads_for(len(call.frame)):
            self._call, self._analysis = analyse(call)
            analysis, sample = self._analysis, self._analysis.sample
            solution = analysis.solution
            solution.review()
            self._weight_facts = None
            if solution.weights is not None:
                self._weight_facts = weight_facts(sample, solution.weights)
                review_weights(sample, self._weight_facts)
            elif call.variance == "known-weights" and not self._is_ordinary:
                raise InputError(
                    f"method={call.chosen_method!r} has no weights to treat as known. Use "
                    "variance='adjusted' or 'sandwich'."
                )
            found = estimates_of(analysis, call.variance)
            super().__init__(
                found._names, found._values, found._covariance, found._df, found._trials
            )
            self._theta = analysis.theta()
            review_fit(analysis, self._weight_facts, found._values, found._df)
        for message in self._findings.warnings:
            warn(message)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_variance"}

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each term's t distribution; infinite for the normal."""
        return self._series(self._df)

    @property
    def nobs(self) -> int:
        """The rows used, with counts applied: incomplete ones too, except by complete cases."""
        sample = self._analysis.sample
        return round(sample.count(slice(0, self._stop) if self._is_ordinary else slice(None)))

    @property
    def weights(self) -> pd.Series:
        """One over the chance of being complete, and 0 for incomplete rows, on the input's index.

        Sampling weights and counts are not multiplied in. Without weighting, complete rows get 1.
        For `gee` a row is a visit, and under dropout it has its own chance of being seen.
        """
        return self._analysis.input_weights(self._stop)

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's influence value, on the input's index, as the fit's `variance` reckons it.

        Leaving a row out changes the estimates by about `-influence / nobs`. Without counts,
        clusters or strata, `cov_params()` equals `influence.T @ influence / nobs**2`.
        """
        sample = self._analysis.sample
        values = self._analysis.reported_influence(self._call.variance) * self.nobs
        if sample.design.weights is not None:
            values *= sample.design.weights
        return pd.DataFrame(
            self._analysis.in_input_order(values).T, index=sample.index, columns=self._names
        )

    @property
    def models(self) -> Mapping[str, pd.DataFrame]:
        """The coefficients of each working model, in the data's units, with their errors."""
        return self._analysis.model_tables()

    @property
    def draws(self) -> dict[str, Floats]:
        """With Bayes weights, each coefficient's posterior draws, of shape (chains, draws).

        ArviZ takes the dict as it is, as in `arviz.summary(arviz.convert_to_dataset(fit.draws))`.
        """
        if draws := self._analysis.draws():
            return draws
        raise InputError("This fit has no posterior draws. Use assume=nr.MAR(fit='bayes').")

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Intervals of level 1 - alpha, with the limits in columns 0 and 1.

        `method="profile"` inverts the likelihood-ratio test of an empirical likelihood method.
        """
        if check_choice("method", method, ("wald", "profile")) == "wald":
            return super().conf_int(alpha)
        check_alpha(alpha)
        gradient = self._analysis.target.report(self._theta)[1]
        limits = self._analysis.solution.profile_interval(gradient, alpha)
        return pd.DataFrame(limits.T, index=self._names)

    def cumulative(self, alpha: float = 0.05) -> pd.DataFrame:
        """For `aalen`: each term's cumulative coefficient at each time, with pointwise limits."""
        if (grid := self._analysis.target.grid) is None:
            raise InputError(
                "cumulative() needs a fit by aalen(). This fit's estimates are in params."
            )
        table = self.tidy(alpha=alpha).drop(columns=["term", "statistic", "p_value"])
        return table.set_index(
            pd.MultiIndex.from_product(grid, names=["term", "time"])
        ).reset_index()

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """What was assumed and done, then the estimates beside those from complete cases."""
        return summarise(self, alpha, exponentiate)

    def refit(self, **changes: Any) -> "Fit":
        """The same call with some arguments changed.

        An assumption given as a string inherits this fit's `propensity`, `imputation`, `min_rows`,
        `trim` and `tilt`; an object is taken as written. Another kind of assumption resets
        `method`.
        """
        return Fit(self._call.changed(changes))

    def predict(
        self,
        data: object = None,
        *,
        scale: str = "response",
        interval: bool = False,
        alpha: float = 0.05,
    ) -> pd.Series | pd.DataFrame:
        """The fitted mean for each row of `data`, by default the input; NaN at its gaps.

        Parameters
        ----------
        scale
            "response" for the mean, or "link" for the linear predictor.
        interval
            Return a frame of estimate, std_error, conf_low, conf_high and df. The interval is for
            the mean, not for a new observation, and is formed on the link's scale.
        """
        check_choice("scale", scale, ("response", "link"))
        frame, analysis = self._call.frame if data is None else Frame(data), self._analysis
        prediction = self._call.request.predict(
            analysis.target, analysis.sample, frame, self._theta
        )
        eta, x = prediction.eta, prediction.gradient
        convert = (
            prediction.to_response if scale == "response" else lambda eta: (eta, np.ones(len(eta)))
        )
        estimate, slope = convert(eta)
        if not interval:
            return pd.Series(estimate, index=frame.index, name="estimate")
        error = self._variance.standard_errors(x.T)
        df = self._variance.df(np.nan_to_num(x.T))
        half = critical_value(alpha, df) * error
        low, high = np.sort([convert(eta - half)[0], convert(eta + half)[0]], axis=0)
        columns = {
            "estimate": estimate,
            "std_error": np.abs(slope) * error,
            "conf_low": low,
            "conf_high": high,
            "df": np.where(np.isnan(eta), np.nan, df),
        }
        return pd.DataFrame(columns, index=frame.index)

    def contrast(self, hypothesis: Hypothesis) -> Contrast:
        """Estimate functions of the parameters, and test that they are zero.

        Parameters
        ----------
        hypothesis
            An expression in the terms, such as "a - b", "a = 2 * b" or "exp(a) / exp(b) = 1"; a
            dict or a row of coefficients; a function of `params`; or a list of these for a joint
            test.
        """
        by_theta = self._analysis.target.report(self._theta)[1]
        return contrast(self, hypothesis, by_theta, self._variance)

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
        """
        return Bootstrap(self, resamples, interval, seed, n_jobs, progress)

    def sensitivity(
        self,
        variable: str | Sequence[str],
        values: object = None,
        *,
        terms: str | Sequence[str] | None = None,
        null: float | None = None,
        alpha: float = 0.05,
        progress: bool | None = None,
    ) -> Sensitivity:
        """The estimates as the chance of a gap comes to depend on the hidden value itself.

        Parameters
        ----------
        variable
            An incomplete variable, one of its levels as in "region=north", or a list of two such.
        values
            Tilts, in log odds for each unit of the variable, as in `tilt=`. With two variables, a
            list for each. The default runs from an odds ratio of 1/3 to 3 for each SD, or less if
            the variable has long tails, and from 1/10 to 10 for a level.
        terms
            The estimates to follow; by default all.
        null
            The value that decides the conclusion, on the scale of `params`. By default 0, except
            for means, shares and quantiles, which have no tipping point until it is given.
        """
        return Sensitivity(self, variable, values, terms, null, alpha, progress)

    def diagnostics(self) -> Diagnostics:
        """Checks of the weights, overlap, balance, working models and single rows, with advice."""
        return Diagnostics(self)

    def plot(
        self,
        kind: str = "estimates",
        *,
        terms: str | Sequence[str] | None = None,
        exponentiate: bool = False,
        alpha: float = 0.05,
        ax: Where = None,
    ) -> Drawn:
        """Draw with matplotlib, and return the Axes, or an array of them for several panels.

        Parameters
        ----------
        kind
            "estimates" beside those from complete cases, or for `aalen` as curves; or one of
            `Diagnostics.plot`'s "patterns", "weights", "balance", "laws" and "traces".
        terms
            Those to show; by default all but an intercept.
        ax
            Axes to draw on, one for each panel; by default those of a new figure.
        """
        if check_choice("kind", kind, ("estimates", *KINDS)) == "estimates":
            return draw_estimates(self, terms, exponentiate, alpha, ax)
        return self.diagnostics().plot(kind, terms=terms, ax=ax)

    def report(
        self,
        path: str | PathLike[str],
        *,
        choices: "Choice | Choices | None" = None,
        sensitivity: "Tilted | None" = None,
        terms: str | Sequence[str] | None = None,
        null: float | None = None,
        exponentiate: bool = False,
        alpha: float = 0.05,
        title: str | None = None,
        progress: bool | None = None,
    ) -> Path:
        """Write one self-contained HTML page, and return its path.

        It has the patterns, estimates, comparison, sensitivity analyses and diagnostics, and a
        methods paragraph with references.

        Parameters
        ----------
        choices
            As in `compare`; [] for none.
        sensitivity
            The variables to tilt in turn, where a pair gives contours; [] for none. By default up
            to three, the outcome first and then those with most gaps.
        terms, null
            As in `Fit.sensitivity`.
        """
        from nonresponse.results.report import write_report

        return write_report(
            self, path, choices, sensitivity, terms, null, exponentiate, alpha, title, progress
        )

    @cached_property
    def _variance(self) -> Variance:
        """It holds a value for each row and term, so it is found again if it is needed."""
        with collect(), threads_for(len(self._call.frame)):
            return self._analysis.variance(self._call.variance)

    @cached_property
    def _complete_cases(self) -> "Fit":
        with collect():
            return Fit(self._like({"method": "cc"}))

    def _like(self, changes: Mapping[str, Any]) -> Call:
        """A changed call that estimates the same things: curves keep this fit's times."""
        grid = self._analysis.target.grid
        return self._call.changed({**changes, **({"times": grid[1]} if grid else {})})

    @property
    def _stop(self) -> int:
        """The end of the rows that an ordinary fit uses."""
        return ordinary_rows(self._analysis.sample, self._analysis.target)

    @property
    def _is_ordinary(self) -> bool:
        return isinstance(self._analysis.estimator, CompleteCases)
