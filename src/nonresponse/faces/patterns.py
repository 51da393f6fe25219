"""Which values are missing, and in which combinations."""

from collections.abc import Hashable, Iterable

import pandas as pd

from nonresponse.postestimation.patterns import PatternCounts, count_patterns
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.patterns import summarise_patterns
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.patterns import plot_patterns


def patterns(
    data: object, variables: str | Iterable[Hashable] | None = None, *, counts: str | None = None
) -> "Patterns":
    """Count the missing values in each variable, and the rows with each missingness pattern.

    Parameters
    ----------
    data
        A pandas or Polars frame.
    variables
        A list of columns, or their names joined by "+". By default, all but `counts`.
    counts
        A column that says how many people each row stands for.
    """
    return Patterns(count_patterns(data, variables, counts))


class Patterns(Summarised):
    """The missingness patterns of a frame: the complete one first, and then the commonest."""

    def __init__(self, found: PatternCounts) -> None:
        self._found = found

    @property
    def table(self) -> pd.DataFrame:
        """A row for each pattern: True under each missing variable, its `rows` and `share`.

        If a variable has one of those two names, the total's name gains an underscore.
        """
        table = pd.DataFrame(self._found.missing, columns=self._found.names, copy=True)
        rows = self._found.rows
        for name, values in {"rows": rows, "share": rows / self._found.total}.items():
            while name in table:
                name += "_"
            table[name] = values
        return table

    @property
    def variables(self) -> pd.DataFrame:
        """A row for each variable: the number `missing`, and its `share`."""
        n_missing = self._found.n_missing
        counts = {"missing": n_missing, "share": n_missing / self._found.total}
        return pd.DataFrame(counts, index=pd.Index(self._found.names, name="variable"))

    @property
    def monotone(self) -> bool:
        """Whether missingness is monotone, as it is when people only drop out."""
        return self._found.monotone

    def summary(self) -> Summary:
        """The missing values in each variable, and the commonest patterns."""
        return Summary(summarise_patterns(self._found))

    def plot(self, *, ax: Where = None) -> Drawn:
        """Draw the commonest patterns with their counts, and return the matplotlib Axes."""
        return plot_patterns(self._found, ax)
