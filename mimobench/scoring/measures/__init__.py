"""The measures, one file each."""

from mimobench.errors import unknown_name
from mimobench.scoring.measures.base import Measure
from mimobench.scoring.measures.ber import BitErrorRate
from mimobench.scoring.measures.bler import BlockErrorRate
from mimobench.scoring.measures.rate import AchievableRate
from mimobench.scoring.measures.ser import SymbolErrorRate

_ALL = (SymbolErrorRate(), BitErrorRate(), AchievableRate(), BlockErrorRate())
MEASURES = {measure.name: measure for measure in _ALL}


def measure_named(name: str) -> Measure:
    if name.lower() not in MEASURES:
        raise unknown_name("measure", name, MEASURES)
    return MEASURES[name.lower()]
