"""Files that are about to be written."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from nonresponse.errors import InputError


def checked_destination(path: object, what: str, suffixes: Sequence[str]) -> Path:
    """To be called before long work. The suffix guards against writing over a data file."""
    destination = Path(path).expanduser() if isinstance(path, str | PathLike) else None
    if destination is None or destination.suffix.lower() not in suffixes:
        raise InputError(f"{what} needs a name that ends in {' or '.join(suffixes)}, not {path!r}.")
    if not destination.parent.is_dir():
        raise InputError(f"There is no folder {destination.parent}. Make it, or choose another.")
    return destination


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None
