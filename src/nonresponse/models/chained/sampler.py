"""Chains that branch from one pilot, run for as long as they need to forget their last values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from nonresponse.arrays import Floats, Ints, Singles
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, nearest
from nonresponse.findings import collect, note, warn
from nonresponse.models.chained.chain import Chain, pilot
from nonresponse.models.chained.model import ChainedModel
from nonresponse.models.chained.plan import Plan
from nonresponse.models.chained.steps import Tilted
from nonresponse.models.shift import Shift
from nonresponse.models.tilt import Tilt
from nonresponse.models.where import Where
from nonresponse.numerics.mixing import persistence
from nonresponse.numerics.parallel import generator
from nonresponse.numerics.progress import tracked
from nonresponse.numerics.threads import each, single_threaded, threads_for
from nonresponse.prose import listing

Made = TypeVar("Made")
Imputed = Mapping[str, tuple[Ints, Floats]]
"""Each variable's missing rows, and its values there."""

CHAINS = 4
LEAST_SPACING, MOST_SPACING = 2, 48
"""Sweeps between a chain's imputations. Half as many again come before its first."""

JUDGED = 20
"""The imputations after which mixing is judged."""

MOST_CORRELATION = 0.1
"""That is allowed between a chain's successive imputations."""

LEAST_JUDGED_SWEEPS = 10


@dataclass(frozen=True)
class Schedule:
    """What it takes to repeat a run. `has_mixed` is false if the spacing is still too short."""

    seed: int
    m: int
    spacing: int = LEAST_SPACING
    has_mixed: bool = True


class Sampler:
    """The chains' models, which a pilot without any tilt chooses, and the departures from them."""

    def __init__(self, model: ChainedModel) -> None:
        self.model, self.settings = model, model.completion.settings
        self.pilot = pilot(model, self._kinds(), generator(self.settings.seed or 0, 0))
        self.plans = [step.plan for step in self.pilot.steps]

    def _kinds(self) -> dict[str, str]:
        asked, aliases = self.settings.models, self.model.sample.aliases
        numbers = {own.name: own.observed.is_number for own in self.model.incomplete}
        if not isinstance(asked, Mapping):
            asked = {name: asked for name, is_number in numbers.items() if asked and is_number}
        kinds: dict[str, str] = {}
        for name, kind in asked.items():
            if not (found := [each for each in aliases.get(name, [name]) if each in numbers]):
                raise InputError(
                    f"models= names {name!r}, which is not among the variables to impute "
                    f"({listing(list(numbers), 12)}).{nearest(name, numbers)}"
                )
            if kind != "odds-ratio" and not all(numbers[each] for each in found):
                raise InputError(
                    f"{name} has levels or only two values, and {kind!r} is a model for numbers. "
                    "Use 'odds-ratio', which is then logistic or multinomial regression."
                )
            kinds |= dict.fromkeys(found, kind)
        # What the others determine has no finite odds ratios.
        relations = self.model.relations
        return kinds | {n: "pmm" for n in (*relations.redundant, *relations.derived) if numbers[n]}


class Run(Generic[Made]):
    """Iterating gives `task` of each completed sample in turn, up to the schedule's `m`.

    Imputation i comes from chain i mod `CHAINS`, and each chain has its own random numbers, so
    neither m nor the number of threads changes it.
    """

    def __init__(
        self,
        imputer: "Imputer",
        schedule: Schedule,
        frequency: Floats,
        task: Callable[[Sample, int], Made],
    ) -> None:
        self._imputer, self._schedule, self._task = imputer, schedule, task
        model, first = imputer.sampler.model, imputer.sampler.pilot
        self.chains = [
            Chain(model, frequency, generator(schedule.seed, k + 1), first) for k in range(CHAINS)
        ]
        for step in (step for chain in self.chains for step in chain.steps):
            step.tilt = imputer.tilts.get(step.plan.own.name)

    def __iter__(self) -> Iterator[Made]:
        for first in range(0, self._schedule.m, CHAINS):
            yield from each(self._next, range(first, min(first + CHAINS, self._schedule.m)))

    def moments(self, sweeps: int = 0) -> Floats:
        """By chain and sweep, after going on until each has had this many."""
        sweeps = max(sweeps, *(len(chain.moments) for chain in self.chains))
        each(lambda c: c.sweep(sweeps - len(c.moments)), self.chains)
        return np.array([chain.moments for chain in self.chains])

    def _next(self, number: int) -> Made:
        chain, spacing = self.chains[number % CHAINS], self._schedule.spacing
        with collect():
            chain.sweep(spacing + (spacing // 2 if number < CHAINS else 0))
            del chain.moments[JUDGED * spacing :]  # later ones are never judged
            return self._task(self._imputer.completed(chain.imputed()), number)


class Imputer:
    """A sampler with an assumption's tilt and shift. A shift does not feed back into the chains."""

    def __init__(self, sampler: Sampler, tilt: Tilt, shift: Shift, where: Where | None) -> None:
        self.sampler, self.completion = sampler, sampler.model.completion
        copies, given = self.completion.copies, self.completion.given
        self._shifts = {name: amounts[copies] for name, amounts in shift.amounts.items()}
        self.tilts: dict[str, Tilted] = {}
        for plan in sampler.plans:
            if tilt.of(frozenset([name := plan.own.name])) is not None:
                if name in sampler.model.relations.derived:
                    raise InputError(f"{name} is computed from other variables. Tilt those.")
                rows = np.ones(len(given)) if where is None else where.of(name, given)
                self.tilts[name] = _tilted(plan, tilt, rows[copies].astype(np.float32))

    def completed(self, imputed: Imputed) -> Sample:
        sample = self.completion.completed(imputed)  # in arrays of its own
        derived = self.sampler.model.relations.derived
        for name in [*(name for name in imputed if name not in derived), *reversed(derived)]:
            rows, values = imputed[name][0], sample.variables[name].values
            if name in derived:
                exact = derived[name].at(sample.variables, rows)
                values[rows] = np.where(np.abs(exact - exact.round()) < 1e-7, exact.round(), exact)
            if name in self._shifts:
                values[rows] += self._shifts[name][rows]
        return sample

    def replay(
        self,
        schedule: Schedule,
        task: Callable[[Sample, int], Made],
        frequency: Floats | None = None,
    ) -> list[Made]:
        """The task's result on each imputation of a settled schedule."""
        with self.working():
            own = self.completion.sample.frequency
            return list(Run(self, schedule, own if frequency is None else frequency, task))

    def settle(
        self,
        start: Callable[[], Callable[[Sample, int], Made]],
        most: int,
        is_enough: Callable[[Sequence[Made]], bool] = lambda made: False,
        estimates: Callable[[Sequence[Made]], Floats] | None = None,
    ) -> tuple[list[Made], Schedule]:
        """Impute `most` times, or until that is enough. If the chains' moments or the `estimates`
        are correlated between imputations, begin again, with a new task and a longer spacing."""
        schedule = Schedule(self.sampler.settings.seed or 0, most)
        with self.working():
            while True:
                run, made = Run(self, schedule, self.completion.sample.frequency, start()), []
                for result in tracked(run, self.sampler.settings.m, None, "imputation"):
                    made.append(result)
                    if len(made) == min(most, JUDGED):
                        needed = _needed_spacing(
                            run, schedule.spacing, estimates and estimates(made)
                        )
                        if schedule.spacing < min(needed, MOST_SPACING):
                            break
                    if len(made) == most or (len(made) % CHAINS == 0 and is_enough(made)):
                        return made, replace(
                            schedule, m=len(made), has_mixed=needed <= schedule.spacing
                        )
                longer = min(max(needed, 2 * schedule.spacing), MOST_SPACING)
                schedule = replace(schedule, spacing=longer)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Chains get threads from fewer rows than other fits, as a sweep does more with each."""
        with threads_for(8 * len(self.completion.sample)), single_threaded:
            yield

    def review(self, schedule: Schedule) -> None:
        by_kind: dict[str, list[str]] = {}
        for plan in self.sampler.plans:
            if plan.own.name not in self.sampler.model.relations.derived:
                by_kind.setdefault(plan.kind, []).append(plan.own.name)
        models = [f"{kind} for {listing(names, 12)}" for kind, names in by_kind.items()]
        if models:
            note(f"The imputation models: {'; '.join(models)}.")
        if any(plan.kind == "pmm" and plan.own.equations for plan in self.sampler.plans):
            note(
                "Predictive mean matching does not allow for the formula's interactions or curves."
            )
        if not schedule.has_mixed:
            warn(
                f"The chains have not mixed, even with {schedule.spacing} sweeps between "
                "imputations, so the results depend on where they began.",
                "Look at the traces, and leave out variables that are nearly collinear or seldom "
                "observed together.",
            )


def _tilted(plan: Plan, tilt: Tilt, rows: Singles) -> Tilted:
    own, support = plan.own, plan.support
    if plan.kind == "pmm":
        raise InputError(f"Predictive mean matching has no tilt. Give {own.name} another model.")
    at = tilt.at(frozenset([own.name]), {own.name: replace(own.variable, values=support.donors)})
    by_bin = np.log(support.means(np.exp(np.maximum(at - at.max(), -600))))
    units = rows if own.groups is None else rows[own.groups.first]
    return (by_bin - by_bin.mean()).astype(np.float32), units[plan.missing]


def _needed_spacing(run: Run[Any], spacing: int, estimates: Floats | None) -> int:
    """The present one, unless the correlation is too high beyond chance."""
    moments = run.moments(LEAST_JUDGED_SWEEPS)
    rows, columns = np.triu_indices(moments.shape[2])
    found = [(persistence(moments[:, :, rows, columns]), 1)]
    if estimates is not None and len(estimates) == JUDGED:
        by_chain = estimates.reshape(-1, CHAINS, estimates.shape[1]).swapaxes(0, 1)
        found.append((persistence(by_chain), spacing))
    needed = [
        lag * np.log(MOST_CORRELATION) / np.log(min(correlation, 0.999))
        for (correlation, least), lag in found
        if least > MOST_CORRELATION ** (lag / spacing)
    ]
    return int(np.ceil(max(needed, default=spacing)))
