import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from mimobench import MimobenchError
from mimobench.signal.llrs import llrs_from_gaussian
from mimobench.slots.decoding import decode_slots
from mimobench.slots.transmitter import Transmitter

ONE_BLOCK = Transmitter.from_options(users=2, prbs=4, mcs=14, dmrs=2)
REPEATED = Transmitter.from_options(users=2, prbs=4, mcs=0, dmrs=2)
UNEQUAL_BLOCKS = Transmitter.from_options(users=2, prbs=37, mcs=27, mcs_table=2, dmrs=3)
each_kind = pytest.mark.parametrize(
    "transmitter", [ONE_BLOCK, REPEATED, UNEQUAL_BLOCKS], ids=["one block", "repeated", "unequal blocks"]
)


def random_messages(transmitter, slots):
    shape = (slots, transmitter.users, transmitter.block.message_bits)
    return np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)


def sent_signs(transmitter, messages):
    return 2.0 * transmitter.mcs.qam.bits_of(transmitter.encode(messages)) - 1


def noisy_llrs(transmitter, messages, snr_db):
    points = transmitter.mcs.qam.points
    sent = points[transmitter.encode(messages)]
    variance = 10 ** (-snr_db / 10)
    noise = np.random.default_rng(1).standard_normal((*sent.shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)
    return llrs_from_gaussian(torch.tensor(sent + noise), variance, points).numpy()


@settings(max_examples=20)
@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 27), st.integers(1, 2), st.integers(1, 2))
def test_any_clean_slot_decodes(users, prbs, mcs, mcs_table, dmrs):
    transmitter = Transmitter.from_options(users=users, prbs=prbs, mcs=mcs, mcs_table=mcs_table, dmrs=dmrs)
    messages = random_messages(transmitter, 1)
    decoded = decode_slots(transmitter, 20 * sent_signs(transmitter, messages))
    assert decoded.passed.all() and np.array_equal(decoded.messages, messages)
    assert decoded.llrs is None


@each_kind
@pytest.mark.parametrize("posterior", [False, True])
@pytest.mark.parametrize("size", [0, 1e-12])
def test_llrs_of_zero_fail_every_block(transmitter, posterior, size):
    zeros = np.zeros_like(random_messages(transmitter, 1))
    decoded = decode_slots(transmitter, size * sent_signs(transmitter, zeros), posterior=posterior)
    assert not decoded.passed.any()
    assert decoded.messages.any(axis=-1).all()


@each_kind
def test_a_message_of_zeros_passes_when_it_is_received(transmitter):
    zeros = np.zeros_like(random_messages(transmitter, 1))
    decoded = decode_slots(transmitter, np.inf * sent_signs(transmitter, zeros))
    assert decoded.passed.all() and not decoded.messages.any()


def test_a_lost_code_block_fails_its_own_user_and_slot_alone():
    llrs = 20 * sent_signs(UNEQUAL_BLOCKS, random_messages(UNEQUAL_BLOCKS, 2))
    last = UNEQUAL_BLOCKS.block.groups[-1].code
    llrs[0, -last.n // 8 :, 1] = 0
    assert decode_slots(UNEQUAL_BLOCKS, llrs).passed.tolist() == [[True, False], [True, True]]


def test_the_flag_says_which_messages_are_right():
    messages = random_messages(ONE_BLOCK, 32)
    decoded = decode_slots(ONE_BLOCK, noisy_llrs(ONE_BLOCK, messages, 7.0))
    assert 8 < decoded.passed.sum() < 56
    assert np.array_equal(decoded.passed, (decoded.messages == messages).all(axis=-1))


@pytest.mark.parametrize(("transmitter", "snr_db"), [(ONE_BLOCK, 9), (REPEATED, -3), (UNEQUAL_BLOCKS, 26.5)])
def test_the_posterior_mends_the_sent_bits_in_place(transmitter, snr_db):
    messages = random_messages(transmitter, 2)
    signs = sent_signs(transmitter, messages)
    llrs = noisy_llrs(transmitter, messages, snr_db)
    decoded = decode_slots(transmitter, llrs, posterior=True)
    assert decoded.passed.all() and np.array_equal(decoded.messages, messages)
    assert (llrs * signs < 0).any()
    assert np.array_equal(np.sign(decoded.llrs), signs)


def test_the_posterior_keeps_llrs_that_the_code_cannot_add_to():
    assert len(UNEQUAL_BLOCKS.block.groups) == 2
    # Each check multiplies many of these together, so its own messages vanish.
    llrs = np.random.default_rng(2).uniform(-0.05, 0.05, (2, UNEQUAL_BLOCKS.grid.data_elements, 2, 8))
    assert np.allclose(decode_slots(UNEQUAL_BLOCKS, llrs, 2, posterior=True).llrs, llrs, rtol=0, atol=1e-5)


def test_no_slots_give_no_messages():
    decoded = decode_slots(ONE_BLOCK, np.zeros((0, 576, 2, 4)), posterior=True)
    assert (decoded.messages.shape, decoded.passed.shape, decoded.llrs.shape) == ((0, 2, 1256), (0, 2), (0, 576, 2, 4))


@pytest.mark.parametrize(
    ("llrs", "iterations", "message"),
    [
        (np.zeros((1, 2, 576, 4)), 20, r"give \(slots, 576 data elements, 2 users, 4 bits\)"),
        (np.full((1, 576, 2, 4), np.nan), 20, "NaN"),
        (np.zeros((1, 576, 2, 4), complex), 20, "signed real numbers"),
        (np.zeros((1, 576, 2, 4)), 0, "0 iterations"),
    ],
)
def test_bad_input_is_refused(llrs, iterations, message):
    with pytest.raises(MimobenchError, match=message):
        decode_slots(ONE_BLOCK, llrs, iterations)
