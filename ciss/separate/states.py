"""One component at a time: the GMM and HMM constraints (Ozerov et al. 2012, section IV-B-4b)."""

import numpy as np

from ciss.arrays import Floats, Ints

_TINY = 1e-20


def state_costs(power: Floats, spectra: Floats, *, scaled: bool) -> tuple[Floats, Floats]:
    """(frames, states) twice: each state's divergence from a frame, less a constant, and its gain.

    The paper iterates to find the gain; under this divergence it has a closed form.
    """
    bins = power.shape[1]
    spectra = spectra.astype(np.float64) + _TINY
    ratio = power @ (1 / spectra.T) / bins
    gains = ratio + _TINY if scaled else np.ones_like(ratio)
    return bins * (ratio / gains + np.log(gains)) + np.log(spectra).sum(axis=1), gains


def best_path(costs: Floats, transitions: Floats) -> Ints:
    """The states of least cost, by Viterbi's algorithm. `transitions[a, b]` is P(b after a)."""
    penalties = -np.log(transitions)
    came_from = np.zeros(costs.shape, np.intp)
    total = costs[0]
    for frame in range(1, len(costs)):
        options = total[:, None] + penalties
        came_from[frame] = options.argmin(axis=0)
        total = options.min(axis=0) + costs[frame]
    path = np.full(len(costs), total.argmin())
    for frame in range(len(costs) - 1, 0, -1):
        path[frame - 1] = came_from[frame, path[frame]]
    return path


def count_transitions(path: Ints, states: int, *, markov: bool) -> Floats:
    """Step 6, with one extra count everywhere so that no move becomes impossible."""
    counts = np.zeros((states, states))
    np.add.at(counts, (path[:-1], path[1:]), 1)
    if not markov:
        counts[:] = counts.sum(axis=0)
    return np.asarray((counts + 1) / (counts + 1).sum(axis=1, keepdims=True))
