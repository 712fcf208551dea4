"""Score the claims page's sets that are not frozen: urban macro on four arrays, and urban micro on the wide one."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import mimobench
from mimobench.files import write_text
from mimobench.leaderboard.arrays import CONDITION_NUMBERS
from mimobench.leaderboard.collection import STUDIES
from mimobench.progress import show_notices

ARRAYS = ("8x8", "4x16", "2x32", "1x64")
FROM_THE_BANK = (
    "channelnet-mlp[weights=channelnet-mlp-uma-qam16]",
    "channelnet-conv[weights=channelnet-conv-uma-qam16]",
    "oampnet[weights=oampnet-uma-qam16-v2]",
    "mmse",
)
FROM_THE_WIDE_ARRAY = tuple(
    f"{weights['name'].partition('-uma-wide')[0]}[weights={weights['name']}]"
    for weights in mimobench.list_weights()
    if "-uma-wide-" in weights["name"]
)
# As on uma-wide-64x32-qam16, but for the array and the drops.
SETTING: dict[str, Any] = {"rx": 64, "tx": 32, "qam": 16, "polarization": "single", "indoor": 0, "los": "never"}
SAMPLE: dict[str, Any] = {"snr": "12:32:1", "channels": 1024, "vectors": 16, "seed": 38901}
TARGET_SER = 0.01


def median_condition_number(dataset: mimobench.Dataset) -> float:
    numbers = [np.linalg.cond(dataset[channel]["H"]) for channel in range(dataset.recipe.channels)]
    return round(float(np.median(numbers)), 1)


def study(model: str, array: str, detectors: tuple[str, ...]) -> tuple[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, f"{model}-{array}.h5")
        dataset = mimobench.generate(output=file, channel=model, array=array, **SETTING, **SAMPLE)
        mimobench.evaluate(list(detectors), dataset, target=TARGET_SER, near_target=True, output=STUDIES, force=True)
        return dataset.name, median_condition_number(dataset)


def main() -> None:
    os.chdir(Path(__file__).parents[1])
    show_notices()
    bank = mimobench.open_dataset("uma-64x32-qam16")
    medians = {bank.name: median_condition_number(bank)}
    medians |= dict(study("uma", array, FROM_THE_BANK) for array in ARRAYS)
    medians |= dict([study("umi", "2x32", (*FROM_THE_WIDE_ARRAY, "ep", "kbest"))])
    write_text(Path(STUDIES, CONDITION_NUMBERS), json.dumps(medians, indent=1) + "\n")


if __name__ == "__main__":
    main()
