"""Time as the service keeps it: whole milliseconds since 1970, in UTC."""

import time
from datetime import UTC, datetime, timedelta

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS

STEP_S = 5
STEP_MS = STEP_S * SECOND_MS
"""Motion is scored, and wear is kept, in steps of this length. Stored data depends on it."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def iso(at_ms: int) -> str:
    """The form of every time in JSON: ISO 8601 in UTC, with a fraction only where there is one."""
    moment = _EPOCH + timedelta(milliseconds=at_ms)
    precision = "milliseconds" if at_ms % SECOND_MS else "seconds"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")
