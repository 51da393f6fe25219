"""The fused pattern kernel against the speed of memory, and two threads against one."""

import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import best_times, compare, report

import nonresponse as nr
from nonresponse._kernels.pattern import pattern_pass
from nonresponse.numerics.threads import threads_for


def fitted(sample):
    """The pattern model, its coefficients, and the rows' frequencies."""
    analysis = nr.glm(sample.formula, sample.data, sample.family, method="ipw")._analysis
    gamma = analysis.solution.propensity.parameters
    return analysis.estimator.model, gamma, analysis.sample.frequency


def against_memory():
    """Four million rows are 190 MB, far more than the cache holds."""
    model, gamma, frequency = fitted(nr.simulate.nonmonotone(4_000_000, seed=1))
    run = partial(pattern_pass, model.layout, gamma, frequency, 0)
    inputs = np.concatenate([np.nan_to_num(model.values).ravel(), frequency])

    def read():
        return inputs @ inputs

    compare("Pattern kernel, with information / reading its inputs", partial(run, True), read)
    compare("Pattern kernel, score alone / reading its inputs", partial(run, False), read)


def threads():
    sample = nr.simulate.nonmonotone(1_000_000, seed=1)

    def fit(count, **options):
        with threadpool_limits(count):
            return nr.glm(sample.formula, sample.data, sample.family, **options).tidy()

    def kernel(count):
        """Nothing here is serial, so it shows what the machine allows."""
        with threadpool_limits(count), threads_for(len(frequency)):
            return [model.evaluate(gamma, frequency) for _ in range(10)]

    model, gamma, frequency = fitted(sample)
    for method in "aipw", "ipw":
        assert fit(1, method=method).equals(fit(2, method=method))
    tasks = {method: partial(fit, method=method) for method in ("aipw", "ipw")}
    for name, task in (tasks | {"the kernel alone": kernel}).items():
        runs = partial(task, 1), partial(task, 2)
        one, two = best_times(*runs, repeats=15, clock=time.perf_counter)
        detail = f"{1e3 * one:,.0f} ms / {1e3 * two:,.0f} ms"
        report(f"One thread / two, {name}, n = 1,000,000", one / two, detail)


if __name__ == "__main__":
    against_memory()
    threads()
