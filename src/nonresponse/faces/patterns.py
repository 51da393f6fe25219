"""Which values are missing, and in which combinations."""

from collections.abc import Hashable, Iterable

import pandas as pd

from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, check_choice
from nonresponse.postestimation.dropout import Dropout, long_patterns
from nonresponse.postestimation.patterns import PatternCounts, count_patterns
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.dropout import summarise_dropout
from nonresponse.reporting.patterns import summarise_patterns
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.dropout import plot_dropout, plot_profiles
from nonresponse.reporting.plots.patterns import plot_patterns


def patterns(
    data: object,
    variables: str | Iterable[Hashable] | None = None,
    *,
    counts: str | None = None,
    id: str | None = None,
    time: str | None = None,
    by: str | None = None,
) -> "Patterns":
    """Count the missing values in each variable, and the rows with each missingness pattern.

    Parameters
    ----------
    data
        A pandas or Polars frame.
    variables
        A list of columns, or their names joined by "+". By default, all but those named below.
    counts
        A column that says how many people each row stands for.
    id, time
        For long data, the columns of the subject and of the planned visit. Patterns are then those
        of subjects, and an absent row is a missed visit. The first of the `variables` that changes
        between visits is the outcome, which decides `Patterns.dropout`.
    by
        With `id` and `time`, the arm or another factor by which to count dropout.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> print(nr.patterns(data, "wt82_71 + income").table.round(3))
       wt82_71  income  rows  share
    0    False   False  1507  0.925
    1     True   False    60  0.037
    2    False    True    59  0.036
    3     True    True     3  0.002
    """
    if id is not None and time is not None:
        return Patterns(*long_patterns(Frame(data), variables, counts, id, time, by))
    if not (id is None and time is None and by is None):
        raise InputError("Long data need both id= and time=, the columns of the subject and visit.")
    return Patterns(count_patterns(Frame(data), variables, counts))


class Patterns(Summarised):
    """The missingness patterns of a frame: the complete one first, and then the commonest."""

    def __init__(self, found: PatternCounts, dropout: Dropout | None = None) -> None:
        self._found, self._dropout = found, dropout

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

    @property
    def dropout(self) -> pd.DataFrame:
        """For each `arm` and `visit`: its `subjects`, those `observed`, those who missed it and
        came back (`intermittent`), and those who have `dropped_out`, with their `share`."""
        return self._long().table()

    @property
    def profiles(self) -> pd.DataFrame:
        """The `mean` of each `variable` at each `visit`, by `arm` and `last_visit` attended."""
        return self._long().profiles()

    def summary(self) -> Summary:
        """The missing values in each variable, the commonest patterns, and any dropout."""
        dropout = [] if self._dropout is None else summarise_dropout(self._dropout)
        return Summary([*summarise_patterns(self._found), *dropout])

    def plot(
        self, kind: str = "patterns", *, variable: str | None = None, ax: Where = None
    ) -> Drawn:
        """Draw with matplotlib, and return the Axes, or an array of them for several panels.

        Parameters
        ----------
        kind
            "patterns" for the commonest, with their counts. For long data also "dropout", and
            "profiles" for the means of `variable` by the last visit attended.
        """
        if check_choice("kind", kind, ("patterns", "dropout", "profiles")) == "patterns":
            return plot_patterns(self._found, ax)
        if kind == "dropout":
            return plot_dropout(self._long(), ax)
        return plot_profiles(self._long(), variable, ax)

    def _long(self) -> Dropout:
        if self._dropout is None:
            raise InputError("This needs long data. Give patterns() their id= and time=.")
        return self._dropout


def dropout_of(patterns: Patterns) -> Dropout | None:
    """The record behind the Patterns of long data, for the front doors."""
    return patterns._dropout
