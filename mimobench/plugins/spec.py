"""How a detector is named: `ep`, `ep[iterations=5]` or `my.py:MyDetector[step=0.5]`."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from mimobench.errors import MimobenchError

_SPEC = re.compile(r"([^\[\]]+)(?:\[(.*)\])?")


@dataclass(frozen=True)
class Spec:
    name: str
    parameters: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _SPEC.fullmatch(text.strip())
        pairs = [part.partition("=") for part in ((match and match[2]) or "").split(",") if part.strip()]
        if not match or not all(key.strip() and equals for key, equals, _ in pairs):
            raise MimobenchError(f"cannot read the detector '{text}'; write NAME or NAME[KEY=VALUE,KEY=VALUE]")
        return cls(match[1].strip(), {key.strip(): value.strip() for key, _, value in pairs})

    @property
    def file(self) -> Path | None:
        """The source file, for a detector named as FILE.py or FILE.py:Class."""
        head = self.name.rpartition(":")[0]
        return Path(head) if head.endswith(".py") else Path(self.name) if self.name.endswith(".py") else None

    @property
    def class_name(self) -> str:
        return "" if self.name.endswith(".py") else self.name.rpartition(":")[2]

    def __str__(self) -> str:
        settings = ",".join(f"{key}={value}" for key, value in self.parameters.items())
        return f"{self.name}[{settings}]" if settings else self.name


def parse_specs(text: str) -> list[Spec]:
    """A comma list, in which the commas inside brackets do not count."""
    return [Spec.parse(part) for part in re.split(r",(?![^\[]*\])", text) if part.strip()]
