"""What is known of a detector, as a result stores it, and what makes two detectors the same."""

import hashlib
import json
from pathlib import PureWindowsPath
from typing import Any

from msgspec import Struct, field

from mimobench.contract.kinds import Kind, Role
from mimobench.plugins.spec import Spec


class DetectorFacts(Struct, frozen=True, kw_only=True):
    """Older and self-reported results know less, so all but the name have defaults."""

    name: str
    spec: str | None = None  # the name that loads it, unless it was an object or ran elsewhere
    family: str | None = None  # its name without the tuned values
    kind: Kind = Kind.DETECTOR
    role: Role = Role.DETECTOR
    qualifier: str = ""
    card: dict[str, Any] = field(default_factory=dict)  # empty if it ran elsewhere
    trainable: bool = False
    soft: bool = False
    compiled: bool = False
    accepts: list[str] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    tuning: dict[str, list[str]] = field(default_factory=dict)
    source_digest: str | None = None
    file_digests: dict[str, str] = field(default_factory=dict)  # of the files that its parameters name
    folders: list[str] = field(default_factory=list)  # the parameters that name a folder
    data_files: dict[str, str] = field(default_factory=dict)  # the digests of the other files that it read
    weights: dict[str, Any] | None = None  # as `describe_weights` gave them
    multiplications: float | None = None
    multiplications_basis: str | None = None  # stated, counted or incomplete
    channel_multiplications: float | None = None  # the part of them that a channel's vectors share
    uncounted: str | None = None  # the operation that leaves a count incomplete, or unknown
    held_parameters: int | None = None  # those that a plug-in holds once it is prepared
    estimator: "DetectorFacts | None" = None  # on slots, the one ahead of a detector

    @property
    def needs_noise_var(self) -> bool | None:
        return self.card.get("needs_noise_var")

    @property
    def needs_decoder(self) -> bool:
        """Whether its card, or its estimator's, says that the answers have a decoder's help."""
        return bool(self.card.get("needs_decoder") or (self.estimator and self.estimator.needs_decoder))

    @property
    def members(self) -> list["DetectorFacts"]:
        """Itself, and its estimator."""
        return [self, self.estimator] if self.estimator else [self]

    @property
    def parameter_count(self) -> int | None:
        """Its learned parameters, with its estimator's."""
        return sum((one.weights or {}).get("count") or one.held_parameters or 0 for one in self.members) or None

    @property
    def own_training(self) -> str:
        """How it was trained, without its estimator: by the record of its weights, or else by its card."""
        stated = (self.weights or {}).get("trained_on") or self.stated_training
        return stated or ("not stated" if self.held_parameters else "")

    @property
    def stated_training(self) -> str:
        return self.card.get("training") or ""

    @property
    def stated_fitting(self) -> str:
        return self.card.get("fitted") or ""

    @property
    def revision(self) -> Any:
        """A detector gains this parameter when its answers first change."""
        return self.parameters.get("revision", 1)

    @property
    def portable_parameters(self) -> dict[str, Any]:
        """With each file and folder by its name alone, since its path differs from machine to machine."""
        named = [name for name in (*self.file_digests, *self.folders) if name in self.parameters]
        # This class splits at either kind of slash, whichever system wrote the path.
        return self.parameters | {name: PureWindowsPath(self.parameters[name]).name for name in named}

    @property
    def identity(self) -> str:
        """A digest of the class, code, parameters and weights that decide its answers, wherever they lie.

        The files that it reads as it runs are followed apart, since they are not all known beforehand.
        """
        spec = Spec.parse(self.spec) if self.spec else None
        class_name = spec.class_name if spec else self.name
        weights = (self.weights or {}).get("digest")
        deciding = [class_name, self.source_digest, self.portable_parameters | self.file_digests, weights]
        if self.estimator:
            deciding.append(self.estimator.identity)
        return hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).hexdigest()
