"""Step curves: evaluating them, and the Kaplan-Meier estimate."""

import numpy as np

from npsaci_r.arrays import Array


def exit_order(time: Array, event: Array) -> Array:
    """Whole numbers that order people's exits, with events before censorings at a tied time.

    Fitting on these keeps someone with an event at t out of the risk set for censoring at t, and makes every
    learner blind to the unit of time.
    """
    return 2 * np.unique(time, return_inverse=True)[1] + np.where(event, 1, 2)


def kaplan_meier(time: Array, order: Array, status: Array) -> tuple[Array, Array]:
    """The times of the exits marked by `status`, and the survival just after each."""
    steps, first, counts = np.unique(order[status], return_index=True, return_counts=True)
    at_risk = len(order) - np.searchsorted(np.sort(order), steps)
    return time[status][first], np.cumprod(1 - counts / at_risk)


def step_values(times: Array, curves: Array, at: Array, before: bool = False) -> Array:
    """Right-continuous survival curves (last axis over `times`) at the given times, or just before them."""
    padded = np.concatenate([np.ones((*curves.shape[:-1], 1)), curves], axis=-1)
    return padded[..., np.searchsorted(times, at, side="left" if before else "right")]
