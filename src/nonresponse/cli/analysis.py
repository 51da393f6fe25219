"""From a file and flags to a frame or a fit."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import nonresponse as nr
from nonresponse.cli import flags
from nonresponse.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_EVERY_COLUMN = re.compile(r"(?<![\w.])\.(?![\w.])")


def read_from(
    file: str, given: Mapping[str, Any], mentions: Iterable[object] | None
) -> "pd.DataFrame":
    """With `mentions`, the arguments that may name columns, doubts about the others stay quiet."""
    from nonresponse.data.files.formats import read_file
    from nonresponse.data.files.options import Options

    options = flags.chosen(flags.READER, given)
    if options.get("delimiter") in ("tab", r"\t"):
        options["delimiter"] = "\t"
    if mentions is not None:
        options["needed"] = _may_name(" ".join(str(m) for m in mentions if m is not None))
    return read_file(file, Options(**options))


def fit_from(file: str, formula: str, given: Mapping[str, Any]) -> "nr.Fit":
    from nonresponse.assumptions import resolve

    target = given["target"] or ("glm" if "~" in formula else "mean")
    for flag in flags.TARGET:
        if given[flag.keyword] is not None and flag.keyword not in flags.TARGETS[target]:
            takers = [name for name, keywords in flags.TARGETS.items() if flag.keyword in keywords]
            raise InputError(
                f"{flag.name} belongs to --target {' or '.join(takers)}, and the target here is "
                f"{target}. Leave it out, or change the formula or the target."
            )
    arguments = flags.chosen(flags.ASSUMPTION, given)
    assume = resolve(given["assume"], **arguments)
    keywords = flags.chosen([*flags.TARGET, *flags.SHARED], given)
    data = read_from(file, given, [formula, *keywords.values(), *arguments.values()])
    result: nr.Fit = getattr(nr, target)(formula, data, assume=assume, **keywords)
    return result


def _may_name(text: str) -> Callable[[str], bool]:
    """A test of whether `text` names a column. It errs only towards yes."""
    text = unicodedata.normalize("NFKC", text)
    everything = "\\" in text or _EVERY_COLUMN.search(text) is not None

    def may_name(column: str) -> bool:
        name = re.escape(unicodedata.normalize("NFKC", column))
        return everything or re.search(rf"(?<!\w){name}(?!\w)", text) is not None

    return may_name
