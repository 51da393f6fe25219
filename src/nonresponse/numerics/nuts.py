"""The no-U-turn sampler with multinomial draws, for densities that may be zero in places.

Hoffman and Gelman, "The No-U-Turn Sampler"; Betancourt, "A Conceptual Introduction to Hamiltonian
Monte Carlo". It works in coordinates whitened by an estimate of the covariance, which warm-up
refines.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nonresponse.arrays import Floats

LogDensity = Callable[[Floats], tuple[float, Floats]]
"""A point to its log density, which may be -inf, and the gradient."""

MAX_DEPTH = 7
TARGET_ACCEPTANCE = 0.8
WARM_UP = (75, 150, 50)
"""Draws for each chain: to find the bulk, to learn the covariance, and to retune the step."""


class _State(NamedTuple):
    position: Floats
    momentum: Floats
    log_density: float
    gradient: Floats


class _Tree(NamedTuple):
    near: _State
    far: _State
    chosen: _State
    log_weight: float
    momentum_sum: Floats


def sample(
    density: LogDensity, mode: Floats, covariance: Floats, chains: int, draws: int, seed: int
) -> Floats:
    """Draws of shape (chains, draws, size), from chains that start dispersed around `mode`."""
    generators = [np.random.default_rng(s) for s in np.random.SeedSequence(seed).spawn(chains)]
    root = np.linalg.cholesky(covariance)
    walkers = [
        _MarkovChain(density, _dispersed(density, mode, root, rng), root, rng) for rng in generators
    ]
    for walker in walkers:
        walker.run(WARM_UP[0], adapt=True)
    visited = np.concatenate([walker.run(WARM_UP[1], adapt=True) for walker in walkers])
    root = root @ _refined(np.linalg.solve(root, visited.T))
    for walker in walkers:
        walker.root = root
        walker.run(WARM_UP[2], adapt=True)
    return np.array([walker.run(draws, adapt=False) for walker in walkers])


def _dispersed(density: LogDensity, mode: Floats, root: Floats, rng: np.random.Generator) -> Floats:
    """A draw from the normal approximation, pulled in until the density supports it."""
    move, peak = root @ rng.standard_normal(len(mode)), density(mode)[0]
    while not density(mode + move)[0] > peak - 10 - 2 * len(mode):
        move /= 2
    return mode + move


def _refined(whitened: Floats) -> Floats:
    """A root of the draws' covariance, shrunk towards the first estimate as far as they are few."""
    size, count = whitened.shape
    trust = count / (count + 10 * size)
    spread = whitened.std(axis=1) + 1e-3
    scaled = (whitened - whitened.mean(axis=1, keepdims=True)) / spread[:, None]
    correlation = trust * (scaled @ scaled.T) / count + (1 - trust) * np.eye(size)
    return np.asarray(spread[:, None] * np.linalg.cholesky(correlation))


class _MarkovChain:
    def __init__(
        self, density: LogDensity, start: Floats, root: Floats, rng: np.random.Generator
    ) -> None:
        self.root = root
        self._density, self._position, self._rng = density, start, rng
        self._step = len(start) ** -0.25
        self._energy, self._accepted, self._steps = 0.0, 0.0, 0

    def run(self, draws: int, adapt: bool) -> Floats:
        """Adapting moves the log step size by dual averaging, and ends on its smoothed value."""
        log_density, gradient = self._density(self._position)
        state = _State(self._position, gradient, log_density, gradient @ self.root)
        visited = np.empty((draws, len(gradient)))
        anchor = smoothed = math.log(self._step)
        shortfall = 0.0
        for t in range(1, draws + 1):
            state = self._transition(state)
            visited[t - 1] = state.position
            if adapt:
                acceptance = self._accepted / self._steps
                shortfall += (TARGET_ACCEPTANCE - acceptance - shortfall) / (t + 10)
                log_step = anchor - 10 * math.sqrt(t) * shortfall
                smoothed += (log_step - smoothed) * t**-0.75
                self._step = math.exp(log_step if t < draws else smoothed)
        self._position = state.position
        return visited

    def _transition(self, state: _State) -> _State:
        rng = self._rng
        momentum = rng.standard_normal(len(state.position))
        chosen = state = _State(state.position, momentum, state.log_density, state.gradient)
        self._energy = state.log_density - 0.5 * float(momentum @ momentum)
        self._accepted, self._steps = 0.0, 0
        ends, log_weight, total = {1: state, -1: state}, 0.0, momentum
        for depth in range(MAX_DEPTH):
            direction = 1 if rng.random() < 0.5 else -1
            tree = self._grow(ends[direction], direction * self._step, depth)
            if tree is None:
                break
            if rng.random() < math.exp(min(tree.log_weight - log_weight, 0.0)):
                chosen = tree.chosen
            old = _Tree(ends[-direction], ends[direction], chosen, log_weight, total)
            ends[direction], total = tree.far, total + tree.momentum_sum
            log_weight = _log_sum(log_weight, tree.log_weight)
            if _turns(old, tree, total):
                break
        return chosen

    def _grow(self, state: _State, step: float, depth: int) -> _Tree | None:
        """2^depth leapfrog steps, or None if they turn back or leave the support."""
        if depth == 0:
            return self._leapfrog(state, step)
        if (first := self._grow(state, step, depth - 1)) is None:
            return None
        if (second := self._grow(first.far, step, depth - 1)) is None:
            return None
        total = first.momentum_sum + second.momentum_sum
        if _turns(first, second, total):
            return None
        log_weight = _log_sum(first.log_weight, second.log_weight)
        winner = second if self._rng.random() < math.exp(second.log_weight - log_weight) else first
        return _Tree(first.near, second.far, winner.chosen, log_weight, total)

    def _leapfrog(self, state: _State, step: float) -> _Tree | None:
        self._steps += 1
        momentum = state.momentum + (0.5 * step) * state.gradient
        position = state.position + step * (self.root @ momentum)
        log_density, gradient = self._density(position)
        if not log_density > -math.inf:
            return None
        gradient = gradient @ self.root
        momentum += (0.5 * step) * gradient
        log_weight = log_density - 0.5 * float(momentum @ momentum) - self._energy
        if not log_weight > -1000:
            return None
        self._accepted += math.exp(min(log_weight, 0.0))
        state = _State(position, momentum, log_density, gradient)
        return _Tree(state, state, state, log_weight, momentum)


def _turns(first: _Tree, second: _Tree, total: Floats) -> bool:
    """Whether the joined trajectory doubles back, as a whole or across its seam."""
    if total @ first.near.momentum <= 0 or total @ second.far.momentum <= 0:
        return True
    if second.near is second.far:
        return False
    left = first.momentum_sum + second.near.momentum
    right = second.momentum_sum + first.far.momentum
    ends = (left, first.near), (left, second.near), (right, first.far), (right, second.far)
    return any(part @ state.momentum <= 0 for part, state in ends)


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
