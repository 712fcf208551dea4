"""JSON from other people's files."""

import json
from pathlib import Path
from typing import Any

MAX_JSON_BYTES = 16 << 20


def read_json(path: Path) -> Any:
    """Raises ValueError for a file that is malformed, too large or nested too deeply."""
    if path.stat().st_size > MAX_JSON_BYTES:
        raise ValueError(f"it is over the limit of {MAX_JSON_BYTES >> 20} MiB")
    return parse_json(path.read_bytes())


def parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
