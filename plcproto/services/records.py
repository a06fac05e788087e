"""Readings as records, and records as JSON."""

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from plcproto.errors import PLCError

_strict = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def make_record(now: float, source: str, reading: Mapping[str, Any] | PLCError) -> dict[str, Any]:
    time = datetime.fromtimestamp(now, UTC).isoformat(timespec="milliseconds")
    content = {"error": str(reading)} if isinstance(reading, PLCError) else {"values": reading}
    return {"time": time, "source": source, **content}


def to_json(value: object) -> str:
    """Strict JSON, which has no such numbers as NaN and Infinity: those become strings."""
    try:
        return _strict(value)
    except ValueError:
        return _strict(_finite(value))


def _finite(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value
