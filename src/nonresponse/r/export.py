"""A fit as the object that the R package makes."""

import ctypes
import uuid
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.assumptions.base import Assumption
from nonresponse.call import OPTIONS
from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, NonresponseError
from nonresponse.faces.fit import Fit, result_of
from nonresponse.r import results, service
from nonresponse.r.names import Names
from nonresponse.rcall.convert import encode
from nonresponse.rcall.session import as_channel, from_raw, interface, raw
from nonresponse.registry import assumption_of, settings_by_name


def to_r(fit: Fit) -> Any:
    """The fit as an R object of class `nr_fit`, for broom, sandwich, emmeans and R's generics.

    It needs the R package `nonresponse`. The result is one of rpy2's objects: pass it to an R
    function, or name it in R with `rpy2.robjects.globalenv["fit"] = to_r(fit)`.

    Parameters
    ----------
    fit
        A fit made in Python.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
    >>> "nr_fit" in nr.r.to_r(fit).rclass
    True
    """
    if not isinstance(fit, Fit):
        raise InputError(f"to_r() takes a fit, as from nr.glm(...), not a {type(fit).__name__}.")
    result = result_of(fit)
    call, arguments = result.call, _fields(result.call.request)
    if "function" in arguments:
        arguments["equations"] = arguments.pop("function")
    arguments |= {name: getattr(call, name) for name in OPTIONS}
    if call.method == "mi":
        arguments["method"] = {".kind": "mi", "arguments": _fields(call.mi)}
    message = {
        "value": results.fitted(result, Names({}, {}, result)),
        "target": call.target.name,
        "arguments": _argument(arguments),
        "scope": _kept(dict(call.scope)) if call.scope else None,
        "data": _table(call.frame),
    }
    return _importer()(raw(encode(message)))


@cache
def _importer() -> Any:
    """R's function that makes the object. The R package is first told to use this very Python."""
    r = interface()
    if not r.evalr("requireNamespace('nonresponse', quietly = TRUE)")[0]:
        raise NonresponseError(
            "to_r() needs the R package nonresponse. In a clone, run `make r`, or "
            "`R CMD INSTALL r_wrapper`."
        )
    service.check_protocol(r.evalr("c(asNamespace('nonresponse')$protocol, 0L)")[0])
    return r.evalr("nonresponse:::importer")(_transport())


def _transport() -> Any:
    """The service as an R function. R holds only its address, so it must never be freed."""

    def answer(message: Any, channel: Any) -> Any:
        return raw(service.answer(from_raw(message), as_channel(channel)))

    function = interface().rternalize(answer)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(function))  # not even while Python shuts down
    return function


def _argument(value: Any) -> Any:
    """Plain values as they are. Other objects stay here, and R gets a key to them."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_argument(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _argument(item) for key, item in value.items()}
    if isinstance(value, Assumption):
        name = assumption_of(value).name
        return {".kind": "assumption", "name": name, "arguments": _argument(_fields(value))}
    for name, kind in settings_by_name().items():
        if isinstance(value, kind):
            return {".kind": name, "arguments": _argument(_fields(value))}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiu":
        return value.tolist()
    return _kept(value)


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _kept(value: Any) -> dict[str, str]:
    service.KEPT[key := uuid.uuid4().hex] = value
    return {".kind": "kept", "key": key}


def _table(frame: Frame) -> pd.DataFrame:
    """The data, with text as factors, so that its levels keep their order in any of R's locales."""
    table = frame.table
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame({name: _from_polars(table[name]) for name in frame.names})
    table = table.set_axis(frame.names, axis=1)
    for j in range(table.shape[1]):
        if pd.api.types.infer_dtype(column := table.iloc[:, j]) == "string":
            table.isetitem(j, column.astype("category").array)
    return table


def _from_polars(column: Any) -> Any:
    levels: Any = getattr(column.dtype, "categories", None)
    if hasattr(levels, "to_list"):
        return pd.Categorical(column.to_list(), levels.to_list())
    return pd.Series(column.to_list())
