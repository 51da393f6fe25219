"""What the R package calls: one message in, and one out.

Each message has the whole analysis, so R's results are plain values. Only `results.contrast_df`
uses what an earlier message left, and R can do without that.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from nonresponse.call import Call
from nonresponse.data.frame import Frame
from nonresponse.errors import EstimationError, InputError, NonresponseError
from nonresponse.faces.patterns import patterns
from nonresponse.findings import collect
from nonresponse.pipeline import run
from nonresponse.r import results, saved
from nonresponse.r.formulas import Ask, Equations, Writer
from nonresponse.r.names import Names
from nonresponse.rcall.convert import decode, encode
from nonresponse.rcall.session import Channel, hosted
from nonresponse.registry import TARGETS, Form, resolve, settings_by_name
from nonresponse.result import Result

KEPT: dict[str, Any] = {}
"""Python objects that fits from `to_r` refer to, such as the functions in their formulas."""

_CONDITIONS = {InputError: "nr_input_error", EstimationError: "nr_estimation_error"}


def answer(message: Any, channel: Channel) -> bytearray:
    """Errors and warnings come back as data. `channel` reaches the R that sent the message."""
    job = None
    reply: dict[str, Any]
    with collect() as findings, hosted(channel):
        try:
            message = decode(message)
            if message["action"] == "contrast_df":
                reply = {"value": results.contrast_df(**message["options"])}
            else:
                job = _Job(message, partial(_ask, channel))
                reply = {"value": job.run()}
        except NonresponseError as error:
            reply = {"error": str(error), "class": _CONDITIONS.get(type(error))}
        except Exception as error:  # R's users can do nothing with a traceback
            reply = {"error": f"Python raised {type(error).__name__}: {error}", "class": None}
    in_r = job.names().text if job else str
    if "error" in reply:
        reply["error"] = in_r(reply["error"])
    return encode({**reply, "warnings": [in_r(text) for text in findings.warnings]})


def _ask(channel: Channel, request: dict[str, Any]) -> Any:
    reply = decode(channel(encode(request)))
    if "error" in reply:
        raise InputError(reply["error"])
    return reply["value"]


class _Job:
    def __init__(self, message: Mapping[str, Any], ask: Ask) -> None:
        self._message, self._ask = message, ask
        message["data"].index += 1  # so that a message names a row by its number in R
        self._writer = Writer(Frame(message["data"]), ask)
        self._fit: Result | None = None

    def names(self) -> Names:
        return Names(self._writer.labels, self._writer.written, self._fit)

    def run(self) -> Any:
        message = self._message
        options = self._arguments(message["options"])
        if message["action"] == "patterns":
            return results.patterns(patterns(message["data"], **options))
        if message["action"] == "fit":
            self._fit = run(self._call())
            return results.fitted(self._fit, self.names())
        if message.get("saved"):
            self._fit = saved.restore(self._call(), message)
        else:
            with collect():  # R gave these warnings when it first made the fit
                self._fit = run(self._call())
            results.check_unchanged(self._fit, message["estimates"])
        return results.ACTIONS[message["action"]](self._fit, self.names(), **options)

    def _call(self) -> Call:
        message = self._message
        arguments = self._arguments(message["arguments"])
        scope = self._value(message["scope"]) or {}
        target = TARGETS[message["target"]]
        first = arguments.pop("equations" if target.form is Form.FUNCTION else "formula")
        request = target.request(first, {key: arguments.pop(key, None) for key in target.keywords})
        function = partial(Call.of, request, message["data"], arguments)
        # A formula sees the names of the code that makes the call.
        call: Call = eval("_call()", {**scope, **self._writer.scope, "_call": function})
        return call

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
