"""Frozen test sets, one scorer and leaderboards for MIMO detection.

The names in `__all__` are the public API. Each is imported on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mimobench.version import __version__

if TYPE_CHECKING:
    from mimobench.data.bank import Bank
    from mimobench.data.cache import open_dataset
    from mimobench.data.dataset import Dataset
    from mimobench.data.download import download
    from mimobench.data.generate import generate
    from mimobench.data.importers.importing import describe_file, import_bank
    from mimobench.data.mirror import mirror
    from mimobench.data.verify import verify
    from mimobench.detectors.card import Card
    from mimobench.detectors.contract import Detector, Observation, Scenario
    from mimobench.detectors.loading import load_detector
    from mimobench.detectors.trainable import Batch, TrainableDetector, TrainingRecipe
    from mimobench.errors import MimobenchError
    from mimobench.leaderboard.build import build_leaderboard
    from mimobench.leaderboard.figures import plot
    from mimobench.leaderboard.replay import replay
    from mimobench.leaderboard.scaffold import new_plugin
    from mimobench.leaderboard.submission import submit
    from mimobench.scoring.check import check
    from mimobench.scoring.complexity import complexity
    from mimobench.scoring.evaluate import evaluate
    from mimobench.scoring.external import score
    from mimobench.scoring.listing import list_banks, list_datasets, list_detectors, list_weights
    from mimobench.scoring.result import Point, Result
    from mimobench.scoring.result_files import read_result
    from mimobench.training.train import train

__all__ = [
    "Bank",
    "Batch",
    "Card",
    "Dataset",
    "Detector",
    "MimobenchError",
    "Observation",
    "Point",
    "Result",
    "Scenario",
    "TrainableDetector",
    "TrainingRecipe",
    "__version__",
    "build_leaderboard",
    "check",
    "complexity",
    "describe_file",
    "download",
    "evaluate",
    "generate",
    "import_bank",
    "list_banks",
    "list_datasets",
    "list_detectors",
    "list_weights",
    "load_detector",
    "mirror",
    "new_plugin",
    "open_dataset",
    "plot",
    "read_result",
    "replay",
    "score",
    "submit",
    "train",
    "verify",
]

_HOMES = {
    "data.bank": ("Bank",),
    "data.cache": ("open_dataset",),
    "data.dataset": ("Dataset",),
    "data.download": ("download",),
    "data.generate": ("generate",),
    "data.importers.importing": ("describe_file", "import_bank"),
    "data.mirror": ("mirror",),
    "data.verify": ("verify",),
    "detectors.card": ("Card",),
    "detectors.contract": ("Detector", "Observation", "Scenario"),
    "detectors.loading": ("load_detector",),
    "detectors.trainable": ("Batch", "TrainableDetector", "TrainingRecipe"),
    "errors": ("MimobenchError",),
    "leaderboard.build": ("build_leaderboard",),
    "leaderboard.figures": ("plot",),
    "leaderboard.replay": ("replay",),
    "leaderboard.scaffold": ("new_plugin",),
    "leaderboard.submission": ("submit",),
    "scoring.check": ("check",),
    "scoring.complexity": ("complexity",),
    "scoring.evaluate": ("evaluate",),
    "scoring.external": ("score",),
    "scoring.listing": ("list_banks", "list_datasets", "list_detectors", "list_weights"),
    "scoring.result": ("Point", "Result"),
    "scoring.result_files": ("read_result",),
    "training.train": ("train",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"mimobench.{module}"), name)
    raise AttributeError(f"module 'mimobench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
