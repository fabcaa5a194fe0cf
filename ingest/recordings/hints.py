"""What a user says about a file, where the file does not say it."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from common.clock import DAY_MS
from common.errors import UserError
from common.motion import GRAVITY

MIN_RATE_HZ = 5
MAX_RATE_HZ = 5000

ACCEL_UNITS = {"m/s2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
TIME_UNITS_MS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6, "days": float(DAY_MS)}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, slots=True)
class Hints:
    """Each field is a flag of the commands that read recordings."""

    columns: str | None = None
    unit: str | None = None
    axes: str | None = None
    gyro: Path | None = None
    gyro_unit: str | None = None
    time_unit: str | None = None
    rate_hz: float | None = None
    start: str | None = None
    zone: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        _one_of("--gyro-unit", self.gyro_unit, GYRO_UNITS)
        _one_of("--time-unit", self.time_unit, TIME_UNITS_MS)
        _one_of("--date-order", self.date_order, DATE_ORDERS)
        if self.unit is not None:
            accel_scale(self.unit)
        if self.columns is not None and len(self.columns.split(",")) not in (3, 4, 6, 7):
            raise UserError(
                f"--columns {self.columns!r} must list x,y,z of acceleration, by name or number. "
                "Time may stand before them, and x,y,z of rotation after."
            )
        if self.axes is not None and sorted(
            axis.strip().removeprefix("-") for axis in self.axes.split(",")
        ) != list("xyz"):
            raise UserError(f"--axes {self.axes!r} must name each axis once, such as y,-x,z.")
        if self.rate_hz is not None and not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise UserError(f"--rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ} samples a second.")
        if self.zone is not None:
            try:
                ZoneInfo(self.zone)
            except (KeyError, ValueError, OSError):
                raise UserError(
                    f"--zone {self.zone!r} is not a time zone. Write one such as Europe/Berlin."
                ) from None


def accel_scale(unit: str) -> float:
    """m/s² in one of `unit`, which is a name or the size of one raw count, such as 1/256g."""
    if counts := re.fullmatch(r"1/([1-9]\d{0,8}(?:\.\d+)?) ?g", unit):
        return GRAVITY / float(counts[1])
    if unit not in ACCEL_UNITS:
        raise UserError(f"--unit {unit!r} is not known. Write m/s2, g, mg, or 1/256g for counts.")
    return ACCEL_UNITS[unit]


def _one_of(flag: str, given: str | None, choices: Collection[str]) -> None:
    if given is not None and given not in choices:
        raise UserError(f"{flag} {given!r} is not known. Write one of {', '.join(choices)}.")
