"""The parts of a transport block. tests/slots/test_against_sionna.py compares the whole chain with Sionna's."""

import binascii
import hashlib
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimobench import MimobenchError
from mimobench.coding.crc import CRC16, CRC24A, CRC24B
from mimobench.coding.gold import gold_sequence
from mimobench.coding.segmentation import Segmentation
from mimobench.coding.transport_block import TransportBlock
from mimobench.coding.transport_size import transport_block_size


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def fixed_message(bits):
    return (np.random.Philox(key=1).random_raw(bits) & 1).astype(np.uint8)


# The check values of CRC-24/LTE-A, CRC-24/LTE-B and CRC-16/XMODEM.
@pytest.mark.parametrize(("crc", "parity"), [(CRC24A, "cde703"), (CRC24B, "23ef52"), (CRC16, "31c3")])
def test_crc_has_its_check_value(crc, parity):
    assert np.packbits(crc.attach(bits_of(b"123456789"))).tobytes() == b"123456789" + bytes.fromhex(parity)


@given(st.binary(min_size=1, max_size=400))
def test_crc16_is_the_standard_librarys(data):
    assert np.packbits(CRC16.attach(bits_of(data))[-16:]).tobytes() == binascii.crc_hqx(data, 0).to_bytes(2)


@given(st.integers(0, 2**31 - 1), st.integers(1, 3000))
def test_gold_sequence_follows_the_recurrence_of_the_standard(initial, length):
    first = [1] + [0] * 30
    second = [(initial >> place) & 1 for place in range(31)]
    for n in range(1600 + length - 31):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    assert np.array_equal(gold_sequence(initial, length), np.bitwise_xor(first, second)[1600:])


def test_a_size_halfway_between_two_steps_rounds_up():
    # N_info - 24 is 32.5 steps of 128.
    assert transport_block_size(8368, Fraction(1, 2)) == 33 * 128


# Sionna refuses these, or takes the other base graph. The digests are of NeoRadium 0.5.3's coded bits. It has no CRC of
# 16 bits, so that came from py3gpp 0.6.0.
@pytest.mark.parametrize(
    ("message_bits", "coded_bits", "rate", "bits_per_symbol", "digest"),
    [
        pytest.param(128, 1152, 120, 2, "36470beddda11600", id="repeated"),
        pytest.param(40, 312, 157, 2, "abaedb394cc79f0d", id="short"),
        pytest.param(9216, 78624, 120, 2, "0ed8ab19ceca01ba", id="three repeated blocks"),
        pytest.param(8712, 28800, 308, 2, "adf67e191238e101", id="graph 1 repeated"),
        pytest.param(768, 1152, 679, 2, "20b9325751523e70", id="graph 2 by the target rate"),
        pytest.param(3824, 10296, 379, 2, "1e3d9da9381a2f10", id="graph 2 by the size without the CRC"),
        pytest.param(888, 936, 948, 6, "cae62b1480f2bf35", id="a rate over 0.95"),
    ],
)
def test_coded_bits_equal_neoradiums(message_bits, coded_bits, rate, bits_per_symbol, digest):
    block = TransportBlock(message_bits, coded_bits, Fraction(rate, 1024), bits_per_symbol)
    coded = block.encode(fixed_message(message_bits), np.zeros(coded_bits, np.uint8))
    assert hashlib.sha256(coded.tobytes()).hexdigest()[:16] == digest


@given(st.sampled_from([(24, 2), (3824, 2), (3840, 1), (9216, 2), (8456, 1)]), st.integers(0, 10**6))
def test_any_wrong_bit_of_a_code_block_fails(shape, place):
    segmentation = Segmentation(*shape)
    message = fixed_message(segmentation.message_bits)
    blocks = segmentation.split(message)
    joined, passed = segmentation.join(blocks)
    assert passed and np.array_equal(joined, message)
    blocks.flat[place % blocks.size] ^= 1
    assert not segmentation.join(blocks)[1]


def test_a_wrong_block_with_a_valid_crc_of_its_own_fails():
    segmentation = Segmentation(8456, graph=1)
    blocks = segmentation.split(fixed_message(8456))
    blocks[0] = 0
    assert not segmentation.join(blocks)[1]


def test_a_size_that_does_not_divide_is_refused():
    with pytest.raises(MimobenchError, match="2 equal code blocks"):
        Segmentation(8457, graph=1)
