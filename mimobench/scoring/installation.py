"""What is installed, as far as it can change a count. Finished work is reused only while this stays the same."""

import hashlib
import sys
from pathlib import Path

from mimobench.scoring.measures import MEASURES

_PACKAGE = Path(__file__).parents[1]
# These only choose what to score, or show it.
_WITHOUT_EFFECT = {"cli", "report", "leaderboard", "entries", "experiments", "training", "importers", "shipped"}
_OUR_LIBRARIES = ("numpy-", "torch-", "numba-", "llvmlite-", "scipy-")


def scoring_fingerprint(built_in: bool) -> str:
    """A built-in detector's own code is in its identity. A plug-in may call any detector of ours, and any library."""
    passed_over = _WITHOUT_EFFECT | {"detectors"} if built_in else _WITHOUT_EFFECT
    digest = hashlib.sha256()
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.txt")]):
        if path.relative_to(_PACKAGE).parts[0] not in passed_over:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    libraries = {path.name for folder in sys.path for path in Path(folder).glob("*.dist-info")}
    if built_in:
        libraries = {name for name in libraries if name.startswith(_OUR_LIBRARIES)}
    measures = [(name, measure.columns) for name, measure in MEASURES.items()]
    digest.update(repr([sorted(libraries), measures]).encode())
    return digest.hexdigest()
