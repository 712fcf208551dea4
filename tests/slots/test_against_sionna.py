"""Our slots against Sionna's PUSCH.

Sionna refuses a word whose rate is under 1/5, or under 1/3 with base graph 1, or over 0.95. It also chooses the base
graph from a word's own size and rate, where TS 38.212 takes the message's size and the target rate.
tests/coding/test_transport_blocks.py checks those cases against another source.
"""

import itertools

import numpy as np
import pytest
import torch

from mimobench.coding.ldpc import choose_graph
from mimobench.coding.transport_size import transport_block_size
from mimobench.signal.llrs import llrs_from_3gpp
from mimobench.slots.decoding import decode_slots
from mimobench.slots.mcs import MCS_TABLES
from mimobench.slots.transmitter import Transmitter

pytestmark = pytest.mark.slow


def sionna_can_send(block):
    code = block.groups[-1].code
    rate = code.k / code.n
    least_rate = 1 / 3 if code.graph == 1 else 1 / 5
    return least_rate <= rate <= 0.95 and choose_graph(code.k, rate) == code.graph


def random_options(seed):
    chance = np.random.default_rng(seed)
    while True:
        users = int(chance.integers(1, 13))
        table = int(chance.integers(1, 3))
        options = {
            "users": users,
            "prbs": int(chance.integers(1, 7)),
            "mcs": int(chance.integers(len(MCS_TABLES[table]))),
            "mcs_table": table,
            "dmrs": int(chance.integers(1, 4 if users <= 4 else 3)),
        }
        if sionna_can_send(Transmitter.from_options(**options).block):
            return options


def random_messages(transmitter, slots):
    shape = (slots, transmitter.users, transmitter.block.message_bits)
    return np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)


@pytest.mark.parametrize(
    "options",
    [
        {"users": 4, "prbs": 2, "mcs": 7, "mcs_table": 1, "dmrs": 3},
        {"users": 8, "prbs": 4, "mcs": 14, "mcs_table": 1, "dmrs": 2},
        {"users": 12, "prbs": 1, "mcs": 24, "mcs_table": 1, "dmrs": 1},
        {"users": 2, "prbs": 25, "mcs": 27, "mcs_table": 2, "dmrs": 2},
        {"users": 1, "prbs": 37, "mcs": 27, "mcs_table": 2, "dmrs": 3},  # five code blocks, of two lengths
        {"users": 1, "prbs": 60, "mcs": 3, "mcs_table": 1, "dmrs": 1},  # two code blocks of graph 2
        *(random_options(seed) for seed in range(3)),
    ],
    ids=lambda options: "-".join(str(value) for value in options.values()),
)
def test_grids_equal_sionnas(options):
    import sionna_slots

    ours = Transmitter.from_options(**options)
    messages = random_messages(ours, 2)
    theirs = sionna_slots.grids(sionna_slots.transmitter(**options), messages)
    np.testing.assert_allclose(ours.modulate(ours.encode(messages)), theirs, rtol=0, atol=1e-6)


@pytest.mark.parametrize("table", [1, 2])
def test_every_mcs_and_size_equals_sionnas(table):
    from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

    coded_symbols = [12 * prbs * symbols for prbs, symbols in itertools.product(range(1, 274), range(10, 14))]
    for index, mcs in enumerate(MCS_TABLES[table]):
        bits, rate = decode_mcs_index(index, table)
        assert (mcs.qam.bits, mcs.rate) == (int(bits), float(rate))
        coded_bits = torch.tensor(coded_symbols) * bits
        theirs, *_ = calculate_tb_size(
            bits.expand(len(coded_bits)), float(rate), num_coded_bits=coded_bits, return_cw_length=False
        )
        assert [transport_block_size(count, mcs.rate) for count in coded_bits.tolist()] == theirs.tolist()


def test_the_decoder_fails_where_sionnas_does():
    import sionna_slots
    from sionna.phy.mapping import Demapper
    from sionna.phy.nr import TBDecoder

    options = {"users": 2, "prbs": 4, "mcs": 14, "mcs_table": 1, "dmrs": 2}
    ours = Transmitter.from_options(**options)
    their_transmitter = sionna_slots.transmitter(**options)
    messages = random_messages(ours, 48)
    sent = sionna_slots.grids(their_transmitter, messages)[:, ours.grid.data].swapaxes(1, 2)
    variance = 10**-0.7
    noise = np.random.default_rng(1).standard_normal((*sent.shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)
    llrs = Demapper("app", "qam", 4)(torch.tensor(sent + noise, dtype=torch.complex64), torch.tensor(variance))

    their_passed = TBDecoder(their_transmitter._tb_encoder, num_bp_iter=20)(llrs)[1].numpy()
    decoded = decode_slots(ours, llrs_from_3gpp(llrs.numpy().reshape(48, 2, -1, 4)).swapaxes(1, 2))
    assert 20 < their_passed.sum() < 76
    # Both have the same noise, so only rounding can part them.
    assert (decoded.passed != their_passed).sum() <= 1
    assert np.array_equal(decoded.messages[decoded.passed], messages[decoded.passed])


@pytest.mark.parametrize(("mcs", "table"), [(0, 1), (1, 1), (9, 1), (20, 2)])
def test_the_schemes_that_the_manual_excepts_are_those_where_sionna_leaves_the_standard(mcs, table):
    assert not sionna_can_send(Transmitter.from_options(users=2, prbs=4, mcs=mcs, mcs_table=table, dmrs=2).block)
