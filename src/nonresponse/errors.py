"""The package's exceptions and warnings."""

import difflib
import secrets
from collections.abc import Collection, Iterable
from numbers import Integral


class NonresponseError(Exception):
    """Base of every error that the package raises."""


class InputError(NonresponseError, ValueError):
    """The data, a formula or an argument cannot be used as given."""


class EstimationError(NonresponseError, RuntimeError):
    """The input is well formed, but its equations have no usable solution."""


class NonresponseWarning(UserWarning):
    """Something about a result that the user should act on."""


def nearest(name: object, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that suggests the closest choice; empty if none is."""
    by_case = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), by_case, n=1)
    return f" Did you mean {by_case[close[0]]!r}?" if close else ""


def check_choice(argument: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, and otherwise say what would work."""
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise InputError(f"{argument}={value!r} is not one of {listed}.{nearest(value, choices)}")


def check_seed(seed: object) -> int:
    """The seed as a plain integer, or a fresh one for None."""
    if seed is None:
        return secrets.randbits(32)
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed={seed!r} must be a whole number, 0 or more, or None.")
    return int(seed)
