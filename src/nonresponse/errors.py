"""The package's exceptions and warnings."""

import difflib
import secrets
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral


class NonresponseError(Exception):
    """Base of every error that the package raises."""


class InputError(NonresponseError, ValueError):
    """The data, a formula or an argument cannot be used as given."""


class EstimationError(NonresponseError, RuntimeError):
    """The input is well formed, but its equations have no usable solution."""


class OutOfMemoryError(EstimationError, MemoryError):
    """The machine has too little memory for the work."""


class NonresponseWarning(UserWarning):
    """Something about a result that the user should act on."""


def nearest(name: object, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that suggests the closest choice; empty if none is."""
    by_case = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), by_case, n=1)
    return f" Did you mean {by_case[close[0]]!r}?" if close else ""


def misspelt(value: object, choices: Iterable[str]) -> str:
    """Like `nearest`, but only for a slip of the keys, since a similar name is often another model:
    "mnar" is not "mar", nor is "loglog" "cloglog"."""

    def letters(word: object) -> str:
        return "".join(filter(str.isalnum, str(word).casefold()))

    word, known = letters(value), {letters(choice): choice for choice in choices}
    alike = [k for k in known if k[:1] == word[:1] and abs(len(k) - len(word)) <= 1]
    close = difflib.get_close_matches(word, alike, n=1, cutoff=0.75)
    return f" Did you mean {known[close[0]]!r}?" if close and word not in ("mnar", "mcar") else ""


def check_flag(argument: str, value: object) -> bool:
    """Python takes any text as true, even "False"."""
    if not (isinstance(value, Hashable) and value in (True, False)):
        raise InputError(f"{argument}={value!r} must be True or False, without quotes.")
    return bool(value)


@contextmanager
def explaining_memory() -> Iterator[None]:
    """Turn a failed allocation into our own error. NumPy's message has the size."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        detail = f" {str(error).rstrip('.')}." if str(error) else ""
        raise OutOfMemoryError(
            f"There is too little memory.{detail} Use fewer terms, levels or workers, collapse "
            "equal rows with counts=, or use a larger machine."
        ) from None


def check_choice(argument: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, and otherwise say what would work."""
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise InputError(f"{argument}={value!r} is not one of {listed}.{misspelt(value, choices)}")


def check_seed(seed: object) -> int:
    """The seed as a plain integer, or a fresh one for None."""
    if seed is None:
        return secrets.randbits(32)
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed={seed!r} must be a whole number, 0 or more, or None.")
    return int(seed)
