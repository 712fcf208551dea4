"""The workers of one run."""

from dataclasses import dataclass, field
from pathlib import Path

from mimobench.running.pool import Executor, InProcess, LocalPool


@dataclass(frozen=True)
class Workers:
    """Detectors are always loaded and described in `pool`; `executor` runs them, here or on a cluster."""

    pool: LocalPool | InProcess
    executor: Executor
    device: str
    checked: dict[Path, set[int]] = field(default_factory=dict)  # the blocks of each file that they have read whole

    @property
    def debugging(self) -> bool:
        return isinstance(self.pool, InProcess)

    @property
    def are_local(self) -> bool:
        return self.executor is self.pool
