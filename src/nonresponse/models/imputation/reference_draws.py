"""Completed samples whose missed visits are drawn from a trial's mixed model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.findings import collect, note
from nonresponse.models.chained.completion import Completion
from nonresponse.models.chained.sampler import CHAINS, Imputer, Schedule
from nonresponse.models.imputation.reference import ReferenceModel
from nonresponse.models.shift import Shift
from nonresponse.numerics.parallel import generator
from nonresponse.numerics.progress import tracked
from nonresponse.prose import listing
from nonresponse.targets.mmrm.target import MMRM

Made = TypeVar("Made")
Task = Callable[[Sample, int], Made]

_FIRST_STREAM = CHAINS + 1
"""Those before it belong to the chains."""

KEPT = 2_000_000
"""So many drawn values are kept, for other shifts."""


class ReferenceImputer:
    """Stands for an `Imputer`. `visits` names the outcome's variable at each visit.

    If covariates are missing, `chained` imputes them under missing at random, and `model_of` fits
    the mixed model to each of its samples. `shared` is kept between the shifts of one problem.
    """

    def __init__(
        self,
        completion: Completion,
        outcome: str,
        visits: Sequence[str],
        model_of: Callable[[MMRM], ReferenceModel],
        shift: Shift,
        chained: Imputer | None,
        shared: dict[object, Floats],
    ) -> None:
        self.completion, self.chained, self.visits = completion, chained, visits
        self._outcome, self._model_of, self._shared = outcome, model_of, shared
        self._y = np.column_stack([completion.sample.variables[name].values for name in visits])
        self._shift = shift.on(visits)[completion.copies] * np.isnan(self._y)
        self._fixed = None if chained else self._model(completion.filled)

    def replay(
        self, schedule: Schedule, task: Task[Made], frequency: Floats | None = None
    ) -> list[Made]:
        task = self._after_drawing(task, schedule.seed, frequency)
        if self.chained:
            return self.chained.replay(schedule, task, frequency)
        return list(self._each(task, schedule.m))

    def settle(
        self,
        start: Callable[[], Task[Made]],
        most: int,
        is_enough: Callable[[Sequence[Made]], bool] = lambda made: False,
        estimates: Callable[[Sequence[Made]], Floats] | None = None,
    ) -> tuple[list[Made], Schedule]:
        settings = self.completion.settings

        def begin() -> Task[Made]:
            return self._after_drawing(start(), settings.seed or 0, None)

        if self.chained:
            return self.chained.settle(begin, most, is_enough, estimates)
        made: list[Made] = []
        for result in tracked(self._each(begin(), most), settings.m, None, "imputation"):
            made.append(result)
            if is_enough(made):
                break
        return made, Schedule(settings.seed or 0, len(made))

    def review(self, schedule: Schedule) -> None:
        if self.chained:
            self.chained.review(schedule)
            others = [name for name in self.completion.missing if name not in self.visits]
            note(
                f"Those models serve to impute {listing(others, 12)}, as missing at random. "
                f"{self._outcome} is then drawn again, from the mixed model."
            )

    def _each(self, task: Task[Made], count: int) -> Iterator[Made]:
        for number in range(count):
            with collect():
                made = task(self.completion.filled, number)
            yield made

    def _model(self, sample: Sample) -> ReferenceModel:
        return self._model_of(cast(MMRM, self.completion.build(sample)).of(self._y))

    def _after_drawing(self, task: Task[Made], seed: int, frequency: Floats | None) -> Task[Made]:
        def draw(sample: Sample, number: int) -> Floats:
            model = self._fixed or self._model(sample)
            weight = sample.frequency if frequency is None else frequency
            return model.draw(generator(seed, _FIRST_STREAM + number), weight)

        def drawing(sample: Sample, number: int) -> Made:
            y = self._shared.get(number) if frequency is None else None
            if y is None:
                y = draw(sample, number)
            if self._fixed and frequency is None and y.size * (number + 1) <= KEPT:
                self._shared[number] = y
            variables = dict(sample.variables)
            for name, values in zip(self.visits, (y + self._shift).T, strict=True):
                variables[name] = replace(variables[name], values=values.copy())
            return task(replace(sample, variables=variables), number)

        return drawing


AnyImputer = Imputer | ReferenceImputer


def models_of(imputer: AnyImputer) -> dict[str, str]:
    """The kind of model of each variable that is imputed."""
    if isinstance(imputer, Imputer):
        return {plan.own.name: plan.kind for plan in imputer.sampler.plans}
    drawn = [name for name in imputer.visits if name in imputer.completion.missing]
    others = models_of(imputer.chained) if imputer.chained else {}
    return others | dict.fromkeys(drawn, "mixed model")
