"""Print what must be the same on every processor. `arm.sh` compares two."""

import hashlib
import platform

import numpy as np
import torch
from channel_digests import digests

from mimobench import Observation, load_detector
from mimobench.coding.decoder import decode
from mimobench.coding.ldpc import Code
from mimobench.contract.answers import ask
from mimobench.contract.scenario import scenario_of
from mimobench.data.bank import open_bank
from mimobench.data.blocks import block_checksum, content_digest, make_block
from mimobench.data.generate import bank_fields
from mimobench.data.recipe import Recipe
from mimobench.signal.qam import Qam

# Those of GOLDEN, GOLDEN_RAYS and GOLDEN_SLOTS in data/test_digests.py.
SMALL = {"snr_db": "3:9:1.5", "channels": 70, "vectors": 3, "seed": 11}
UMI = open_bank("umi-nlos-64x32")
GOLDEN = [
    {"rx": 7, "tx": 5, "qam": 256, "noise": "student-t"},
    {"channel": "correlated", "rho": 0.37, "rx": 9, "tx": 4, "csi_snr_db": 12.5, "noise": "laplace"},
    {"channel": "bank", "qam": 4, **bank_fields(UMI, None, None)},
    {"channel": "rician", "k_factor": 4.5, "power_spread_db": 13, "rx": 11, "tx": 3},
    {"channel": "uma", "array": "2x2", "rx": 8, "tx": 3, "indoor": 0.4},
    {"channel": "umi", "rx": 5, "tx": 4, "polarization": "single", "carrier": 28, "power_spread_db": 6},
    {"channel": "cdl", "profile": "B,D", "rx": 4, "tx": 2, "delay_spread": 100},
    {"channel": "tdl", "profile": "E,C300", "rx": 3, "tx": 2, "csi_snr_db": 20},
]
FEW_SLOTS = {"snr_db": "3,9.5", "channels": 34, "prbs": 1, "seed": 11}
GOLDEN_SLOTS = [
    {"channel": "uma", "array": "1x2", "rx": 4, "tx": 5, "speed": "0:17", "mcs": 24, "store_channels": True}
    | {"interferers": 2, "inr": 7, "adc_bits": 5},
    {"channel": "tdl", "rx": 3, "tx": 9, "speed": "30,3", "mcs": 0, "dmrs": 1, "power_spread_db": 4},
    {"channel": "rician", "rx": 2, "tx": 1, "mcs": 26, "mcs_table": 2, "dmrs": 3, "interferers": 1, "noise": "laplace"},
]
KERNELS = ("mmse", "vblast", "mmse-sic", "lama", "oamp", "ep", "kbest", "list-ep", "ml", "channelnet-mlp", "amp-gnn")


def show(name, decided, sent):
    print(name, (decided != sent).sum(), "errors", hashlib.sha256(decided.tobytes()).hexdigest()[:16], flush=True)


def main():
    print(platform.machine())
    for fields in [SMALL | fields for fields in GOLDEN] + [FEW_SLOTS | fields for fields in GOLDEN_SLOTS]:
        recipe = Recipe.from_dict(fields)
        blocks = (make_block(recipe, index, UMI if recipe.bank else None) for index in range(recipe.blocks))
        print(recipe.channel, content_digest(recipe, map(block_checksum, blocks))[:16], flush=True)
    for name, digest in digests().items():
        print(name, "on a grid", digest, flush=True)
    recipe, qam = Recipe(rx=20, tx=10, snr_db=(12,), channels=20, vectors=2, seed=3), Qam(16)
    block = make_block(recipe, 0)
    y, H, points = map(torch.tensor, (block["y"][0], block["H"], qam.points))
    obs = Observation(y=y, H=H, noise_var=recipe.noise_var[0], constellation=points)
    for name in KERNELS:
        detector = load_detector(name)
        detector.prepare(scenario_of(recipe))
        show(name, qam.nearest(ask(detector, obs)[0]), block["symbols"])
    code, chance = Code(512, 384), np.random.default_rng(0)
    messages = chance.integers(2, size=(32, code.k), dtype=np.uint8)
    llrs = np.float32(chance.normal(10.0 * code.encode(messages) - 5, 10**0.5))
    show("decoder", (decode(code, llrs) == messages).all(1), True)


if __name__ == "__main__":
    main()
