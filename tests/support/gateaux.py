"""The check that every analytic derivative of an estimator is right."""

import numpy as np


def numerical_influence(fit, rows, step=1e-4):
    """The derivative of the estimates with respect to these rows' frequencies, by refitting.

    `rows` are positions in the sorted sample. The result has shape (parameters, rows).
    """
    analysis = fit._analysis
    columns = []
    for row in rows:
        sides = []
        for sign in (1, -1):
            frequency = analysis.sample.frequency.copy()
            frequency[row] += sign * step
            theta = analysis.theta(frequency)
            sides.append(analysis.target.report(theta)[0])
        columns.append((sides[0] - sides[1]) / (2 * step))
    return np.array(columns).T


def assert_influence_is_the_derivative(fit, tolerance=1e-6, step=1e-4):
    """Compare on some complete rows and a row of each pattern, relative to a typical influence."""
    analysis = fit._analysis
    sample = analysis.sample
    rows = [
        *np.linspace(0, sample.n_complete - 1, 4, dtype=int),
        *(p.start for p in sample.patterns),
    ]
    analytic = analysis.reported_influence("sandwich")
    typical = np.sqrt(np.mean(analytic**2, axis=1, keepdims=True))
    np.testing.assert_allclose(
        analytic[:, rows] / typical,
        numerical_influence(fit, rows, step) / typical,
        atol=tolerance,
        rtol=0,
    )
