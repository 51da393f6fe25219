"""How well Markov chains mix. Draws have shape (chains, draws, parameters).

Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-Normalization, Folding, and Localization".
"""

import numpy as np
from scipy import special

from nonresponse.arrays import Floats


def r_hat(draws: Floats) -> Floats:
    """The larger of the rank-normalised split R-hats of location and of spread."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    ratios = [np.divide(*_variances(_normal_scores(x))) for x in (halves, folded)]
    return np.asarray(np.sqrt(np.maximum(*ratios)))


def effective_size(draws: Floats) -> Floats:
    """The bulk effective sample size, with Geyer's initial monotone sequence."""
    scores = _normal_scores(_split(draws))
    chains, length, _ = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    pooled, within = _variances(scores)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1
    pairs = correlation[: length - 1 : 2] + correlation[1::2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
    total = chains * length
    return np.asarray(total / np.maximum(time, 1 / np.log10(total)))


def persistence(draws: Floats) -> tuple[float, float]:
    """The largest correlation of successive draws, and a lower bound that allows for picking it.

    Draws are centred on the mean of all chains, so chains that disagree raise it too.
    """
    centred = draws - draws.mean(axis=(0, 1))
    centred = centred[:, :, np.ptp(centred, axis=(0, 1)) > 1e-9 * np.abs(draws).max(axis=(0, 1))]
    if not centred.shape[2]:
        return 0.0, 0.0
    earlier, later = centred[:, :-1], centred[:, 1:]
    products = 2 * (earlier * later).sum(axis=(0, 1)) / (earlier**2 + later**2).sum(axis=(0, 1))
    largest = float(np.clip(products.max(), 0, 1 - 1e-9))
    chance = -special.ndtri(0.1 / centred.shape[2]) / np.sqrt(earlier.shape[0] * earlier.shape[1])
    return largest, float(np.tanh(np.arctanh(largest) - chance))


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    flat = draws.reshape(-1, draws.shape[2])
    ranks = np.empty(flat.shape)
    for j, column in enumerate(flat.T):
        ordered = np.sort(column)  # a repeated draw takes the mean of its ranks
        ranks[:, j] = (ordered.searchsorted(column) + ordered.searchsorted(column, "right") + 1) / 2
    return np.asarray(special.ndtri((ranks - 0.375) / (len(flat) + 0.25))).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    length = draws.shape[1]
    within = np.maximum(draws.var(axis=1, ddof=1).mean(axis=0), 1e-300)
    return within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1), within
