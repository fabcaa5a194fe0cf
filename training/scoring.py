"""Intakes found against false detections an hour, on streams scored as the service scores them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest

from common.motion import RATE_HZ, Motion
from inference.model import Model
from inference.scan import Scan, scan
from training.corpus import Intake, Recording

LEEWAY_S = 5
"""A detection this close to an intake's interval finds it."""

TARGET_FALSE_PER_HOUR = 0.1

_OPERATING_POINTS = 0.05, 0.999999


@dataclass(frozen=True)
class Tally:
    """What a model made of some motion, at every threshold at once."""

    hours: float = 0
    intakes: tuple[float, ...] = ()  # the best detection of each; 0 if it has none
    false: tuple[float, ...] = ()  # every detection away from an intake

    def found(self, threshold: float) -> int:
        return sum(probability >= threshold for probability in self.intakes)

    def false_count(self, threshold: float) -> int:
        return sum(probability >= threshold for probability in self.false)

    def threshold(self, false_per_hour: float) -> float:
        """The lowest threshold that keeps to that rate."""
        allowed = math.floor(false_per_hour * self.hours)
        first_refused = sorted(self.false, reverse=True)[allowed : allowed + 1]
        return math.nextafter(max(first_refused, default=0), math.inf)

    def operating_point(self, false_per_hour: float = TARGET_FALSE_PER_HOUR) -> float:
        """That threshold, at odds raised by 1% to clear the rounding of stored scores."""
        threshold = self.threshold(false_per_hour) + 1e-6
        return float(np.clip(1.01 * threshold / (1 + 0.01 * threshold), *_OPERATING_POINTS))

    def costs(self) -> list[float | None]:
        """For each intake, the false detections an hour that finding it takes; None if none do."""
        return [self.false_count(best) / self.hours if best else None for best in self.intakes]


def total(tallies: Iterable[Tally]) -> Tally:
    parts = list(tallies)
    return Tally(
        sum(part.hours for part in parts),
        tuple(best for part in parts for best in part.intakes),
        tuple(probability for part in parts for probability in part.false),
    )


def tally(recording: Recording, model: Model) -> Tally:
    return tally_motion(recording.motion, recording.intakes, model)


def tally_motion(motion: Sequence[Motion], intakes: Sequence[Intake], model: Model) -> Tally:
    hours = sum(len(run.values) for run in motion) / RATE_HZ / 3600
    return tally_scan(scan(motion, model), intakes, hours)


def tally_scan(scanned: Scan, intakes: Sequence[Intake], hours: float) -> Tally:
    detections = scanned.detections(floor=0)
    seconds = np.array([detection.at_ms / 1000 for detection in detections])
    probabilities = np.array([detection.probability for detection in detections])
    near = [
        (seconds >= intake.start_s - LEEWAY_S) & (seconds <= intake.end_s + LEEWAY_S)
        for intake in intakes
    ]
    elsewhere = ~np.any([np.zeros(len(seconds), bool), *near], axis=0)
    return Tally(
        hours,
        tuple(float(probabilities[hits].max(initial=0)) for hits in near),
        tuple(probabilities[elsewhere].tolist()),
    )


def interval(found: int, intakes: int) -> tuple[float, float]:
    """Wilson's 95% interval for the share of intakes found."""
    if not intakes:
        return 0, 1
    low, high = binomtest(found, intakes).proportion_ci(method="wilson")
    return round(float(low), 3), round(float(high), 3)
