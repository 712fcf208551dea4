"""JSON from other people's files."""

import json
from pathlib import Path
from typing import Any

import msgspec

from mimobench.errors import MimobenchError, one_line, require_readable_version

MAX_JSON_BYTES = 16 << 20


def read_versioned(path: Path, version: int, shape: type, remedy: str) -> dict[str, Any]:
    """A file of a format up to `version`, which must have the fields of `shape`."""
    try:
        if path.stat().st_size > MAX_JSON_BYTES:
            raise ValueError(f"it is over the limit of {MAX_JSON_BYTES >> 20} MiB")
        content = parse_json(path.read_bytes())
        require_readable_version(path, content["format_version"], version)
        msgspec.convert(content, shape)
    except (ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
        raise MimobenchError(f"{path} is damaged ({one_line(error)}); {remedy}") from error
    return content


def parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
