"""What the R package calls: one message in, and one out.

Each message has the whole analysis, so R's results are plain values. Only
`regression.contrast_df` uses what an earlier message left, and R can do without that.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from nonresponse.call import Call
from nonresponse.data.frame import Frame
from nonresponse.errors import EstimationError, InputError, NonresponseError
from nonresponse.faces.patterns import patterns
from nonresponse.findings import collect
from nonresponse.models.chained.settings import MI
from nonresponse.pipeline import run
from nonresponse.r import checks, completed, population, regression, results, saved, sources
from nonresponse.r.formulas import Ask, Equations, Writer
from nonresponse.r.hypotheses import Hypotheses
from nonresponse.r.names import Names
from nonresponse.rcall.convert import decode, encode
from nonresponse.rcall.session import Channel, hosted
from nonresponse.registry import TARGETS, Form, resolve, settings_by_name
from nonresponse.result import Result
from nonresponse.version import R_PROTOCOL

KEPT: dict[str, Any] = {}
"""Python objects that fits from `to_r` refer to, such as the functions in their formulas."""

_CONDITIONS = {InputError: "nr_input_error", EstimationError: "nr_estimation_error"}
_SOURCES: dict[str, Callable[..., Any]] = {
    "read": sources.read,
    "dataset": sources.dataset,
    "simulate": sources.simulate,
    "study": sources.study,
}
_ACTIONS: dict[str, Callable[..., Any]] = {
    "fit": results.fitted,
    "details": results.details,
    "predict": regression.predict,
    "linear_predictor": regression.linear_predictor,
    "model_matrix": regression.model_matrix,
    "anova": regression.anova,
    "population": population.population,
    "subset": population.subset,
    "pool": completed.pool,
    "contrast": checks.contrast,
    "profile": checks.profile,
    "margins": checks.margins,
    "curves": checks.curves,
    "steps": checks.steps,
    "bootstrap": checks.bootstrap,
    "compare": checks.compare,
    "sensitivity": checks.sensitivity,
    "diagnostics": checks.diagnostics,
    "report": checks.report,
}
"""Each takes the fit, its `Names` and the message's options."""


def answer(message: Any, channel: Channel) -> bytearray:
    """Errors and warnings come back as data. `channel` reaches the R that sent the message."""
    job = None
    reply: dict[str, Any]
    with collect() as findings, hosted(channel):
        try:
            message = decode(message)
            check_protocol(message.get("protocol"))
            if message["action"] == "contrast_df":
                reply = {"value": regression.contrast_df(**message["options"])}
            else:
                job = _Job(message, partial(_ask, channel))
                reply = {"value": job.run()}
        except NonresponseError as error:
            reply = {"error": str(error), "class": _CONDITIONS.get(type(error))}
        except Exception as error:  # R's users can do nothing with a traceback
            reply = {"error": f"Python raised {type(error).__name__}: {error}", "class": None}
    in_r = job.names().text if job and ("error" in reply or findings.warnings) else str
    if "error" in reply:
        reply["error"] = in_r(reply["error"])
    return encode({**reply, "warnings": [in_r(text) for text in findings.warnings]})


def check_protocol(found: int | None) -> None:
    if found != R_PROTOCOL:
        raise NonresponseError(
            f"The R package nonresponse speaks protocol {found or 0}, and the Python package "
            f"{R_PROTOCOL}. Install both from one source: the R package, and then nr_install()."
        )


def _ask(channel: Channel, request: dict[str, Any]) -> Any:
    reply = decode(channel(encode(request)))
    if "error" in reply:
        raise InputError(reply["error"])
    return reply["value"]


class _Job:
    def __init__(self, message: Mapping[str, Any], ask: Ask) -> None:
        self._message, self._ask = message, ask
        message["data"].index += 1  # so that a message names a row by its number in R
        self._writer = Writer(Frame(message["data"]), ask, message["action"] == "report")
        self._fit: Result | None = None
        self._names: Names | None = None

    def names(self) -> Names:
        return self._names or Names(self._writer.labels, self._writer.written, self._fit)

    def run(self) -> Any:
        scope = self._value(self._message.get("scope")) or {}
        # A formula sees the names of the code that makes the call.
        return eval("_run()", {**scope, **self._writer.scope, "_run": self._run})

    def _run(self) -> Any:
        message, action = self._message, self._message["action"]
        options = self._arguments(message["options"])
        if action in _SOURCES:
            return _SOURCES[action](**options)
        if action == "patterns":
            return results.patterns(patterns(message["data"], **options))
        if action == "impute":
            return self._impute(options)
        if message["target"] is None:
            return completed.pool(None, self.names(), **options)
        self._fit = run(self._call()) if action == "fit" else saved.restore(self._call(), message)
        self._names = self.names()
        return _ACTIONS[action](self._fit, self._names, **options)

    def _impute(self, options: Mapping[str, Any]) -> Any:
        """The analysis is a fit's call, or else perhaps a formula."""
        given = self._arguments(self._message["arguments"])
        if self._message["target"] in TARGETS:
            analysis, given = self._call(), {}
        else:
            analysis = given.pop("formula", None)
        return completed.impute(self._message["data"], analysis, given, self.names(), **options)

    def _call(self) -> Call:
        message = self._message
        arguments = self._arguments(message["arguments"])
        target = TARGETS[message["target"]]
        first = arguments.pop("equations" if target.form is Form.FUNCTION else "formula")
        request = target.request(first, {key: arguments.pop(key, None) for key in target.keywords})
        return Call.of(request, message["data"], arguments)

    def _arguments(self, given: Any) -> dict[str, Any]:
        return {name: self._value(value) for name, value in dict(given).items()}

    def _value(self, value: Any) -> Any:
        """An argument. R marks those that are not plain values with the element `.kind`."""
        if isinstance(value, list):
            return [self._value(item) for item in value]
        if not isinstance(value, dict):
            return value
        match value.get(".kind"):
            case "formula":
                return self._writer.formula(value)
            case "condition":
                return self._writer.condition(value["factor"])
            case "hypothesis":
                return Hypotheses(self._ask, value["parts"])
            case "mi":
                return MI(**self._arguments(value["arguments"]))
            case "columns":
                return self._writer.columns(value["names"])
            case "patterns":
                return {tuple(key): self._value(v) for key, v in value["entries"]}
            case "assumption":
                return resolve(value["name"], **self._arguments(value["arguments"]))
            case "distribution":
                return _distribution(value["name"], value["parameters"])
            case "function":
                return Equations(self._ask, value["name"])
            case "kept":
                return _kept(value["key"])
            case str(name):
                return settings_by_name()[name](**self._arguments(value["arguments"]))
        return self._arguments(value)


def _distribution(name: str, parameters: list[float]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            f"SciPy has no continuous distribution {name!r}. Use, for instance, list('t', 5)."
        )
    try:
        return family(*parameters)
    except TypeError:
        raise InputError(
            f"The distribution {name!r} takes the parameters {family.shapes or 'loc, scale'}."
        ) from None


def _kept(key: str) -> Any:
    if key not in KEPT:
        raise InputError(
            "This fit uses objects of the Python session that made it, so it cannot be run again "
            "here. Fit it in R, or stay in that session."
        )
    return KEPT[key]
