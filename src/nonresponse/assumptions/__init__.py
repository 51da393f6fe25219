"""Why values are missing: a folder for each assumption, none of which knows a particular target."""

from dataclasses import fields
from importlib import import_module
from typing import Any

from nonresponse.assumptions.base import SHARED_ARGUMENTS, Assumption
from nonresponse.errors import InputError, check_choice, nearest

ASSUMPTIONS = {
    "mar": ("mar", "MAR"),
    "ccmv": ("ccmv", "CCMV"),
    "probit": ("discrete_choice", "DiscreteChoice"),
    "no-self-censoring": ("no_self_censoring", "NoSelfCensoring"),
    "covariate-mnar": ("covariate_mnar", "CovariateMNAR"),
}
"""Each assumption's string, folder and class."""


def resolve(name: str, **arguments: Any) -> Assumption:
    """The assumption that a string stands for, with these arguments."""
    kind = _class_of(name)
    known = _arguments_of(kind)
    for argument in arguments:
        if argument not in known:
            raise InputError(
                f"The assumption {name!r} has no option {argument!r}; it has {', '.join(known)}."
                f"{nearest(argument, known)}"
            )
    return kind(**arguments)


def as_assumption(assume: object, earlier: Assumption | None = None) -> Assumption:
    """An object as written, or a string's assumption with the shared arguments of `earlier`."""
    if isinstance(assume, Assumption):
        return assume
    if isinstance(assume, type) and issubclass(assume, Assumption):
        raise InputError(f"assume= needs an object, not the class: write {assume.__name__}().")
    kind = _class_of(assume)
    shared = (name for name in _arguments_of(kind) if name in SHARED_ARGUMENTS)
    return kind(**{name: getattr(earlier, name) for name in shared if hasattr(earlier, name)})


def _class_of(name: object) -> type[Assumption]:
    folder, kind = ASSUMPTIONS[check_choice("assume", name, ASSUMPTIONS)]
    found: type[Assumption] = getattr(import_module(f"{__name__}.{folder}"), kind)
    return found


def _arguments_of(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]
