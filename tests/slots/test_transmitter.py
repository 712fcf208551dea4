import hashlib
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimobench import MimobenchError
from mimobench.slots.dmrs import Dmrs
from mimobench.slots.resource_grid import ResourceGrid
from mimobench.slots.transmitter import Transmitter

USUAL = {"users": 8, "prbs": 4, "mcs": 14, "dmrs": 2}


def fixed_messages(transmitter, slots):
    shape = (slots, transmitter.users, transmitter.block.message_bits)
    return (np.random.Philox(key=1).random_raw(shape) & 1).astype(np.uint8)


@pytest.mark.parametrize(("users", "message_bits", "coded_bits"), [(2, 1256, 2304), (8, 1032, 1920)])
def test_sizes_at_four_prbs(users, message_bits, coded_bits):
    block = Transmitter.from_options(**USUAL | {"users": users}).block
    assert (block.message_bits, block.coded_bits) == (message_bits, coded_bits)


@pytest.mark.parametrize(
    ("users", "positions", "symbols", "boost_db"),
    [
        (1, 1, [2], 3.01),
        (4, 2, [2, 11], 3.01),
        (4, 3, [2, 7, 11], 3.01),
        (5, 1, [2, 3], 3.01),
        (8, 2, [2, 3, 10, 11], 3.01),
        (9, 1, [2, 3], 4.77),
        (12, 2, [2, 3, 10, 11], 4.77),
    ],
)
def test_pilots_have_their_symbols_and_their_power(users, positions, symbols, boost_db):
    grid = ResourceGrid(3, Dmrs(users, positions))
    assert np.flatnonzero(grid.pilots.any(axis=(1, 2))).tolist() == symbols
    assert np.flatnonzero(~grid.data.all(axis=1)).tolist() == symbols
    assert not grid.data[symbols].any()
    assert 20 * np.log10(abs(grid.pilots[grid.pilots != 0])) == pytest.approx(boost_db, abs=0.005)


@given(st.integers(1, 12), st.integers(1, 2), st.integers(1, 20))
def test_pilots_are_orthogonal_in_each_prb_with_the_energy_of_data(users, positions, prbs):
    grid = ResourceGrid(prbs, Dmrs(users, positions))
    pilots = grid.pilots[list(grid.dmrs.symbols)].reshape(-1, prbs, 12, users)
    products = np.einsum("spku,spkv->puv", pilots, pilots.conj()) / (12 * len(pilots))
    assert np.allclose(products, np.eye(users), atol=1e-6)


# Datasets' digests rest on these bytes. The slow tests compare slots of the same settings with Sionna's.
@pytest.mark.parametrize(
    ("options", "digest"),
    [
        ({"users": 4, "prbs": 2, "mcs": 7, "dmrs": 3}, "a264adc542cdd5cb"),
        (USUAL, "5c648430d8208fb2"),
        ({"users": 12, "prbs": 1, "mcs": 24, "dmrs": 1}, "33846996c36a9d6c"),
        ({"users": 2, "prbs": 25, "mcs": 27, "mcs_table": 2, "dmrs": 2}, "9ca6a822e3257e71"),
    ],
)
def test_slots_keep_their_bytes(options, digest):
    transmitter = Transmitter.from_options(**options)
    slots = transmitter.modulate(transmitter.encode(fixed_messages(transmitter, 2)))
    assert hashlib.sha256(slots.tobytes()).hexdigest()[:16] == digest


def test_data_elements_are_in_row_major_order():
    transmitter = Transmitter.from_options(**USUAL)
    symbols = transmitter.encode(fixed_messages(transmitter, 2))
    slots = transmitter.modulate(symbols).reshape(2, -1, 8)
    assert np.array_equal(transmitter.mcs.qam.nearest(slots[:, np.flatnonzero(transmitter.grid.data)]), symbols)


def test_a_slot_does_not_depend_on_its_batch():
    transmitter = Transmitter.from_options(users=3, prbs=25, mcs=27, mcs_table=2, dmrs=2)
    messages = fixed_messages(transmitter, 3)
    parts = [transmitter.encode(part) for part in (messages[:1], messages[:0], messages[1:].astype(float))]
    assert np.array_equal(np.concatenate(parts), transmitter.encode(messages))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"users": 13}, "--tx 13 .* from 1 to 12"),
        ({"users": 0}, "--tx 0 .* from 1 to 12"),
        ({"mcs": 29}, "--mcs 29 is reserved .* from 0 to 28"),
        ({"mcs": 28, "mcs_table": 2}, "--mcs 28 is reserved .* from 0 to 27"),
        ({"mcs": 32}, "--mcs 32 is not in --mcs-table 1.* from 0 to 28"),
        ({"mcs": -1}, "--mcs -1 is not in"),
        ({"mcs": 1.5}, "--mcs 1.5 .* whole number"),
        ({"mcs_table": 3}, "--mcs-table 3 .* give 1 .* or 2"),
        ({"prbs": 274}, "--prbs 274 .* from 1 to 273"),
        ({"prbs": 0}, "--prbs 0 .* from 1 to 273"),
        ({"dmrs": 3, "users": 5}, "--dmrs 3 does not fit 5 users.* --dmrs 1 or 2, or --tx 4"),
        ({"dmrs": 4, "users": 2}, "--dmrs 4 is in the standard, and is not supported; give 1 to 3"),
        ({"dmrs": 0}, "--dmrs 0 is impossible"),
    ],
)
def test_impossible_settings_get_one_line_with_the_remedy(options, message):
    with pytest.raises(MimobenchError, match=f"^{message}.*$"):
        Transmitter.from_options(**USUAL | options)


@pytest.mark.parametrize(
    ("messages", "message"),
    [(np.zeros((8, 1032)), r"give \(slots, 8 users, 1032 bits\)"), (np.full((1, 8, 1032), -1), "other than 0 and 1")],
)
def test_wrong_messages_are_refused(messages, message):
    with pytest.raises(MimobenchError, match=message):
        Transmitter.from_options(**USUAL).encode(messages)


def test_importing_needs_neither_pytorch_nor_the_compiler():
    script = "import sys, mimobench.slots.decoding; print(sorted({'torch', 'numba'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
