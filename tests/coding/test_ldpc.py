"""Against Sionna, and against the error rates that AFF3CT publishes."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mimobench import MimobenchError
from mimobench.coding.decoder import decode
from mimobench.coding.ldpc import Code
from support import FIXTURES, table

PUBLISHED = table(FIXTURES / "published-ldpc.csv")


def transmit(code, words, ebn0_db, seed=0):
    """Messages, and the LLRs of their words after BPSK through Gaussian noise."""
    chance, variance = np.random.default_rng(seed), code.n / code.k / 2 / 10 ** (ebn0_db / 10)
    messages = chance.integers(2, size=(words, code.k), dtype=np.uint8)
    received = 2.0 * code.encode(messages) - 1 + np.sqrt(variance) * chance.standard_normal((words, code.n), np.float32)
    return messages, (2 / variance * received).astype(np.float32)


# Both graphs, all eight lifting sets, each number of message columns, and a message shorter than the punctured part.
@pytest.mark.parametrize(
    ("n", "k", "graph"),
    [
        *((n, 3 * n // 4, 1) for n in (400, 512, 640, 760, 1024, 4096, 8192)),
        *((2 * k, k, 2) for k in (12, 40, 150, 200, 600, 1000, 1450, 2048)),
        (5000, 1000, 2),
        (1000, 940, 1),
        (12288, 4096, 1),
    ],
)
def test_words_equal_sionnas(n, k, graph):
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    code, messages = Code(n, k), np.random.default_rng(n).integers(2, size=(3, k), dtype=np.uint8)
    assert code.graph == graph
    assert np.array_equal(code.encode(messages), LDPC5GEncoder(k, n)(torch.tensor(messages).float()))


@given(st.integers(64, 9000), st.floats(0.2, 0.9), st.integers(1, 19))
def test_any_clean_word_decodes(n, rate, words):
    code = Code(n, round(n * rate))
    messages, llrs = transmit(code, words, 15)
    assert np.array_equal(decode(code, llrs), messages)


@pytest.mark.parametrize(("n", "k", "ebn0_db"), [(1024, 768, 2.2), (512, 256, 1.3)])
def test_fails_on_the_words_that_sionna_fails_on(n, k, ebn0_db):
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    messages, llrs = transmit(Code(n, k), 128, ebn0_db)
    ours = (decode(Code(n, k), llrs) != messages).any(1)
    theirs = (LDPC5GDecoder(LDPC5GEncoder(k, n), num_iter=20)(torch.tensor(llrs)).numpy() != messages).any(1)
    assert 15 < theirs.sum() < 100 and (ours != theirs).sum() <= 1


@pytest.mark.parametrize("row", PUBLISHED, ids=lambda row: f"{row['n']}-{row['ebn0_db']}")
def test_block_error_rate_is_the_published_one(row):
    code, frames, errors = Code(int(row["n"]), int(row["k"])), int(row["frames"]), int(row["frame_errors"])
    messages, llrs = transmit(code, frames, float(row["ebn0_db"]))
    wrong = (decode(code, llrs) != messages).any(1).sum()
    assert stats.fisher_exact([[wrong, frames - wrong], [errors, frames - errors]]).pvalue > 1e-3


def test_a_words_outcome_does_not_depend_on_its_neighbours():
    code = Code(512, 384)
    _, llrs = transmit(code, 40, 2.5)
    assert np.array_equal(decode(code, llrs), np.concatenate([decode(code, word[None]) for word in llrs]))


@pytest.mark.parametrize(("n", "k", "message"), [(12, 9, "too short"), (16384, 12288, "too long")])
def test_impossible_words(n, k, message):
    with pytest.raises(MimobenchError, match=message):
        Code(n, k)
