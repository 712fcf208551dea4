"""What a worker says of a detector."""

from msgspec import Struct, field

from mimobench.plugins.facts import DetectorFacts


class Description(Struct, frozen=True, kw_only=True):
    facts: DetectorFacts
    torch_version: str
    declined: str | None = None  # why it cannot run on the data that were named
    advice: str | None = None  # how it could be made to
    bounded_measures: list[str] = field(default_factory=list)  # of a reference curve that does not bound them all
    files: dict[str, str] = field(default_factory=dict)  # what a machine without this disk needs, as name: path
    reads: dict[str, str] = field(default_factory=dict)  # the state of each file that a plug-in has read so far
    root: str = ""  # the folder that the names in `reads` start from
