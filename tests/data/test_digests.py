import hashlib
import os
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy._core import _multiarray_umath as processor

import mimobench
from mimobench.cli import cli
from mimobench.data.blocks import block_checksum, content_digest, make_block
from mimobench.data.catalogue import catalogue
from mimobench.data.recipe import Recipe
from mimobench.data.writing import shipped_bank_of
from support import run, whole

# Pinned here as well as in the catalogue: a published set never changes.
FROZEN = {
    "rayleigh-64x32-qam16": "6be65657c4fdbb9c",
    "rayleigh-64x32-qam64": "c6cc98c49439a268",
    "rayleigh-128x64-qam16": "9bfb299bcaaba16d",
    "rayleigh-128x64-qam64": "7b36ef553250d317",
    "correlated-64x32-qam16": "29c396e1dd6c8a11",
    "correlated-128x64-qam16": "2205701a6537818d",
    "uma-64x32-qam16": "a67da21598fe6486",
    "umi-64x32-qam16": "a8d4f9aa23796dfe",
    "csi15-64x32-qam16": "bc95f1e21749e437",
    "csi20-64x32-qam16": "d3c36c54c89613e7",
    "laplace-64x32-qam16": "c22b0baed43785bb",
    "student-t-64x32-qam16": "e69334ab2b466e1c",
    "rayleigh-32x32-qam16": "5237d071aaa973e1",
    "rayleigh-16x16-qam64": "d64a7c824fb45567",
    "rayleigh-8x8-qam16": "a34cc1104a72d4a3",
    "rayleigh-24x32-qam4": "9c6dd8dfb36a5228",
    "coded-rayleigh-64x32-qam16": "579cd85cd0833d6e",
    "coded-correlated-64x32-qam16": "d36fddd408d9ee75",
    "coded-uma-64x32-qam16": "244e7780775f988a",
    "coded-rayleigh-32x32-qam16": "00ea1fe3e29fe836",
    "uma-wide-64x32-qam16": "96ccac1767352758",
    "ofdm-uma-64x32-qam16": "b9a56308bc8232ff",
    "adc3-64x32-qam16": "9b1781a66c1d3a0b",
    "adc1-64x16-qam4": "ba2b104c26a7864b",
    "slot-interference-16x4-mcs14": "9b2c4b77fd129e7f",
    "slot-sparse-16x4-mcs19": "7595e21fc7ed7693",
    "slot-uma-16x8-mcs14": "8ee37a118076c960",
    "slot-uma-64x12-mcs24": "5a9c6f42ab4983c5",
    "slot-umi-4x2-mcs14": "1158e87c7b9a4212",
}
GOLDEN = {
    "--rx 7 --tx 5 --qam 256 --noise student-t": "fd502419c44d5e53",
    "--channel correlated --rho 0.37 --rx 9 --tx 4 --csi-snr 12.5 --noise laplace": "d3e6726a8e2d1ed2",
    "--channel umi-nlos-64x32 --qam 4": "7d2a6fe254042a9a",
    "--channel rician --k-factor 4.5 --power-spread 13 --rx 11 --tx 3": "2482d16078d96c63",
}
GOLDEN_RAYS = {
    "--channel uma --array 2x2 --tx 3 --indoor 0.4": "5a83bd10c1b4043c",
    "--channel umi --rx 5 --tx 4 --polarization single --carrier 28 --power-spread 6": "cf0d0f1620554c40",
    "--channel cdl --profile B,D --rx 4 --tx 2 --delay-spread 100": "beeeef5e2164b50d",
    "--channel tdl --profile E,C300 --rx 3 --tx 2 --csi-snr 20": "a8e439994877e7e5",
}
GOLDEN_SLOTS = {
    "--channel uma --array 1x2 --tx 5 --speed 0:17 --mcs 24 --interferers 2 --inr 7 --adc-bits 5 --store-channels": (
        "620dedb01a77674b"
    ),
    "--channel tdl --rx 3 --tx 9 --speed 30,3 --mcs 0 --dmrs 1 --power-spread 4": "d1addc51a4175d25",
    "--channel rician --rx 2 --tx 1 --mcs 26 --mcs-table 2 --dmrs 3 --interferers 1 --noise laplace": (
        "17fc350c384dc9fc"
    ),
}
FEW_SLOTS = ["--slots", "34", "--prbs", "1", "--snr", "3,9.5", "--seed", "11"]
NO_VECTOR_INSTRUCTIONS = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": " ".join(processor.__cpu_dispatch__)}
SMALL = ["--snr", "3:9:1.5", "--channels", "70", "--vectors", "3", "--seed", "11"]


def test_catalogue_is_unchanged():
    assert {name: entry.digest[:16] for name, entry in catalogue().items() if entry.version == 1} == FROZEN


# One set of slots stands for the five in CI. Making any of them checks its digest too.
LONG = [name for name in FROZEN if name.startswith("slot-") and name != "slot-interference-16x4-mcs14"]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long) if name in LONG else name for name in FROZEN]
)
@pytest.mark.slow
def test_frozen_set_rebuilds_to_its_digest(name):
    recipe, bank = catalogue()[name].recipe, shipped_bank_of(catalogue()[name].recipe)
    checksums = [block_checksum(make_block(recipe, index, bank)) for index in range(recipe.blocks)]
    assert content_digest(recipe, checksums) == catalogue()[name].digest


@pytest.mark.parametrize("options", GOLDEN)
def test_golden_digest_in_every_container_with_and_without_vector_instructions(tmp_path, options):
    for suffix, jobs, env in (("h5", 1, {}), ("zarr", 2, NO_VECTOR_INSTRUCTIONS), ("mat", 2, {})):
        path = tmp_path / f"set.{suffix}"
        finished = run("generate", *options.split(), *SMALL, "--jobs", jobs, "-o", path, env=env)
        assert finished.returncode == 0, finished.stderr
        assert mimobench.verify(path).split()[-1][:16] == GOLDEN[options]


@pytest.mark.parametrize("options", GOLDEN_RAYS)
def test_golden_digest_of_a_3gpp_model_in_every_container_with_any_jobs(tmp_path, options):
    for suffix, jobs in (("h5", "1"), ("zarr", "2"), ("mat", "3")):
        path = tmp_path / f"set.{suffix}"
        cli.commands["generate"].main([*options.split(), *SMALL, "--jobs", jobs, "-o", path], standalone_mode=False)
        assert mimobench.verify(path).split()[-1][:16] == GOLDEN_RAYS[options]


@pytest.mark.parametrize("options", GOLDEN_SLOTS)
def test_golden_digest_of_slots(tmp_path, options):
    path = tmp_path / "set.zarr"
    cli.commands["generate"].main([*options.split(), *FEW_SLOTS, "--jobs", "2", "-o", path], standalone_mode=False)
    assert mimobench.verify(path).split()[-1][:16] == GOLDEN_SLOTS[options]


def test_golden_digests_of_the_3gpp_models_and_of_slots_without_vector_instructions(tmp_path):
    script = (
        "import sys\nfrom mimobench.cli.generate import command\n"
        "for line in sys.argv[1:]: command.main(line.split(), standalone_mode=False)"
    )
    lines = [" ".join([options, *SMALL, "--force -o set.h5"]) for options in GOLDEN_RAYS]
    lines += [" ".join([options, *FEW_SLOTS, "--force -o set.h5"]) for options in GOLDEN_SLOTS]
    environment = os.environ | NO_VECTOR_INSTRUCTIONS
    printed = subprocess.check_output([sys.executable, "-c", script, *lines], cwd=tmp_path, env=environment, text=True)
    assert re.findall(r"digest +(\w{16})", printed) == [*GOLDEN_RAYS.values(), *GOLDEN_SLOTS.values()]


@given(st.integers(1, 90), st.integers(1, 20), st.sampled_from(["gaussian", "student-t", "laplace"]))
def test_a_smaller_set_is_a_prefix_of_a_larger_one(channels, vectors, noise):
    common = {"rx": 3, "tx": 2, "noise": noise, "csi_snr_db": 9.0, "channel": "correlated"}
    part = whole(Recipe.from_dict(common | {"channels": channels, "vectors": vectors, "snr_db": (7,)}))
    full = whole(Recipe.from_dict(common | {"channels": 90, "vectors": 20, "snr_db": (5, 7)}))
    assert np.array_equal(part["H"], full["H"][:channels])
    assert np.array_equal(part["y"][0], full["y"][1, :channels, :vectors])


def test_digest_follows_the_documented_rule(small):
    def checksum(arrays):
        parts = (
            f"{name}:{'x'.join(map(str, array.shape))}:".encode() + array.tobytes()
            for name, array in sorted(arrays.items())
        )
        return hashlib.sha256(b"".join(parts)).digest()

    with h5py.File(small.path) as file:
        sums = [checksum({name: file[name][()] for name in ("constellation", "noise_var", "snr_db")})]
        for block in (slice(start, start + 64) for start in range(0, 640, 64)):
            sums.append(checksum({"H": file["H"][block], "symbols": file["symbols"][block], "y": file["y"][:, block]}))
        assert hashlib.sha256(b"".join(sums)).hexdigest() == file.attrs["digest"]
