"""The fused pattern kernel against the speed of memory, and two threads against one."""

import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import best_times, compare, report

import nonresponse as nr
from nonresponse._kernels.pattern import pattern_pass


def against_memory():
    """Four million rows are 190 MB, far more than the cache holds."""
    sample = nr.simulate.nonmonotone(4_000_000, seed=1)
    analysis = nr.glm(sample.formula, sample.data, sample.family, method="ipw")._analysis
    model, frequency = analysis.estimator.model, analysis.sample.frequency
    run = partial(pattern_pass, model.layout, analysis.solution.propensity.parameters, frequency, 0)
    inputs = np.concatenate([np.nan_to_num(model.values).ravel(), frequency])

    def read():
        return inputs @ inputs

    compare("Pattern kernel, with information / reading its inputs", partial(run, True), read, 5)
    compare("Pattern kernel, score alone / reading its inputs", partial(run, False), read, 5)


def threads():
    sample = nr.simulate.nonmonotone(1_000_000, seed=1)

    def fit(count, **options):
        with threadpool_limits(count):
            return nr.glm(sample.formula, sample.data, sample.family, **options).tidy()

    for method in "aipw", "ipw":
        runs = [partial(fit, count, method=method) for count in (1, 2)]
        assert runs[0]().equals(runs[1]())
        one, two = best_times(*runs, repeats=7, clock=time.perf_counter)
        detail = f"{1e3 * one:,.0f} ms / {1e3 * two:,.0f} ms"
        report(f"One thread / two, {method}, n = 1,000,000", one / two, 1.6, detail, at_least=True)


if __name__ == "__main__":
    against_memory()
    threads()
