"""Influence values by reverse-mode differentiation of the stacked equations.

An estimate solves F = sum_i f_i psi_i = 0, where f_i is a row's frequency and psi_i depends on
models fitted earlier, each by equations of the same kind. A row's influence is the derivative of
the estimate with respect to f_i. It is found backwards: each stage is told the derivative of F with
respect to its output (its *cotangent*), adds its own rows' contribution, and tells the stages that
it rests on. Memory is proportional to rows times the length of F, however many parameters the
stages have.
"""

import heapq
import itertools
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.formula.columns import Basis
from nonresponse.numerics.linear import solve
from nonresponse.numerics.rows import add_scaled
from nonresponse.numerics.threads import blocks

_serials = itertools.count()


class ReverseSweep:
    """One reverse-mode pass. `influence`, of shape (equations, rows), is completed in place."""

    def __init__(self, influence: Floats) -> None:
        self.influence = influence
        self._pending: dict[Stage, Floats] = {}
        self._queue: list[tuple[int, int, Stage]] = []

    def cotangent(self, stage: "Stage") -> Floats:
        """The derivative of F with respect to the stage's output so far: add to it in place."""
        if stage not in self._pending:
            self._pending[stage] = np.zeros((len(self.influence), stage.size))
            heapq.heappush(self._queue, (-stage.serial, id(stage), stage))
        return self._pending[stage]

    def run(self) -> Floats:
        while self._pending:
            latest = heapq.heappop(self._queue)[-1]
            latest.backward(self._pending.pop(latest), self)
        return self.influence


class PartialSweep(ReverseSweep):
    """Some of a sweep's equations, to be filled in by themselves. Run the whole sweep."""

    def __init__(self, whole: ReverseSweep, equations: slice) -> None:
        super().__init__(whole.influence[equations])
        self._whole, self._equations = whole, equations

    def cotangent(self, stage: "Stage") -> Floats:
        return self._whole.cotangent(stage)[self._equations]


class Stage(ABC):
    """Something computed from the data, with `size` outputs. Create it after what it rests on."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.serial = next(_serials)

    @abstractmethod
    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        """Account for a change in the output, given its whole cotangent."""


class SolvedStage(Stage):
    """Parameters that solve G = sum_i f_i g_i = 0."""

    def __init__(self, parameters: Floats) -> None:
        super().__init__(len(parameters))
        self.parameters = parameters

    @property
    @abstractmethod
    def information(self) -> Floats:
        """Minus the derivative of G (rows) with respect to the parameters (columns)."""

    @abstractmethod
    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        """Add `multiplier` g_i to each row's influence, and pass on `multiplier` dG/d(earlier)."""

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        multiplier = solve(self.information.T, cotangent.T).T
        self.spread(np.ascontiguousarray(multiplier), sweep)


class Fitted(ABC):
    """A number for each of a run of rows, such as a weight, that depends on fitted parameters."""

    values: Floats

    @abstractmethod
    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        """Account for dF/d(values[i]) = left[:, i] * factor[i]. Neither array is changed."""

    def pull_linear(
        self, multiplier: Floats, basis: Basis, rows: slice, factor: Floats, sweep: ReverseSweep
    ) -> None:
        """As `pull`, where `left` is `multiplier` times the basis on these rows."""
        self.pull(multiplier @ basis.take(rows), factor, sweep)


class Derived(Fitted):
    """A function, row by row, of other fitted values, each given with its partial derivative.

    With no parents, the values are known.
    """

    def __init__(self, values: Floats, parents: Sequence[tuple[Fitted, Floats]] = ()) -> None:
        self.values = values
        self._parents = parents

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        for parent, derivative in self._parents:
            parent.pull(left, factor * derivative, sweep)


class Delegated(Fitted):
    """Values whose `pull` is a method of the fit that holds them, called with `arguments` first."""

    def __init__(self, values: Floats, pull: Callable[..., None], *arguments: object) -> None:
        self.values, self._arguments = values, arguments
        self._pull = weakref.WeakMethod(pull)  # a cycle would keep large arrays alive

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        pull = self._pull()
        assert pull is not None
        pull(*self._arguments, left, factor, sweep)


class Joined(Fitted):
    """Consecutive runs of rows, end to end."""

    def __init__(self, runs: Sequence[Fitted]) -> None:
        self._runs, self.values = runs, np.concatenate([run.values for run in runs])

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        places = blocks(len(run.values) for run in self._runs)
        for run, place in zip(self._runs, places, strict=True):
            run.pull(left[:, place], factor[place], sweep)


class Gathered(Fitted, Stage):
    """Fitted values that many terms use, and that are costly to pull: they are pulled once."""

    def __init__(self, inner: Fitted) -> None:
        Stage.__init__(self, len(inner.values))
        self.values = inner.values
        self._inner = inner

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        add_scaled(sweep.cotangent(self), left, factor)

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        self._inner.pull(cotangent, np.ones(self.size), sweep)
