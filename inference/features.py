"""What is kept of a step's motion once its samples are gone.

Four bytes a second: which way the wrist points, and how briskly it moves. They depend on no model
and are kept for weeks, so their meaning must never change.
"""

import numpy as np
from numpy.typing import NDArray

from common.clock import STEP_S
from common.motion import GRAVITY, RATE_HZ, Floats

PER_SECOND = 4
FEATURES = STEP_S * PER_SECOND

_ZERO = 128
_COUNTS = np.array([96, 96, 96, 32], np.float32)  # in 1 g, and in a factor of e in briskness
_NOISE_M_S2 = 0.1
_MEAN = np.full(RATE_HZ, 1 / RATE_HZ, np.float32)


def describe(steps: Floats) -> NDArray[np.uint8]:
    """`[n, FEATURES]` for `[n, 125, 3]` samples of acceleration."""
    seconds = steps.transpose(2, 0, 1).reshape(3, -1, RATE_HZ)
    values = np.empty((seconds.shape[1], PER_SECOND), np.float32)
    values[:, :3] = (seconds @ _MEAN).T / GRAVITY
    change = np.abs(np.diff(seconds)).sum(axis=0).mean(axis=1)
    values[:, 3] = np.log(change + _NOISE_M_S2)
    counts = np.rint(values * _COUNTS + _ZERO).clip(0, 255)
    return np.asarray(counts, np.uint8).reshape(len(steps), FEATURES)


def by_second(features: NDArray[np.uint8]) -> Floats:
    """`[seconds, 4]`: mean acceleration in g, then the log of its change per sample in m/s²."""
    return (features.astype(np.float32).reshape(-1, PER_SECOND) - _ZERO) / _COUNTS
