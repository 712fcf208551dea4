"""The readers that we wrote, on seeded damage: each gives numbers or one of our errors, in little memory."""

import contextlib
import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobench
from mimobench import MimobenchError
from support import FIXTURES


def assert_survives(path, content, **options):
    """It imports to finite numbers or is refused; anything else raises here."""
    path.write_bytes(content)
    with contextlib.suppress(MimobenchError):
        assert mimobench.describe_file(path)
        bank = mimobench.import_bank(path, path.with_name("bank.h5"), force=True, **options)
        assert np.isfinite(bank.read(range(bank.shape[0]))).all()


LINES = [
    *(
        f"# type: {kind}"
        for kind in ("cell", "struct", "scalar struct", "complex matrix", "string", "complex scalar", "object")
    ),
    *(
        f"# {key}: {value}"
        for key in ("rows", "columns", "ndims", "length", "elements")
        for value in (0, 1, 2, -1, 10**11)
    ),
    *("# name: H", "# name: <cell-element>", " 2 1", " 1 1", " (1,2)", " (1,2) (NA,Inf)", "(1e999,", "\0", ""),
]


@settings(max_examples=600)
@given(
    st.lists(st.tuples(st.integers(0, 12), st.sampled_from(LINES) | st.text(max_size=8), st.booleans()), max_size=10)
)
def test_text_parser_survives_fuzzing(tmp_path, edits):
    lines = [
        "# name: coeff",
        "# type: cell",
        "# rows: 1",
        "# columns: 1",
        "# name: <cell-element>",
        "# type: complex matrix",
    ]
    lines += ["# rows: 1", "# columns: 2", " (1,2) (3,4)", ""]
    for place, line, replaces in edits:
        lines[place : place + replaces] = [line]
    assert_survives(tmp_path / "x.mat", "\n".join(lines).encode(errors="replace"), axes=None)


SAMPLES = {
    "quadriga/b_octave_text.mat": "rx,user,drop",
    "quadriga/a_array_v6.mat": "rx,user,drop",
    "quadriga/a_array_v7.mat": "rx,user,drop",
    "quadriga/j_mmnet_array.npy": "drop,rx,user",
    "inputs/blank_char.mat": "rx,user,drop",
    "inputs/deepmimo_v2_2bs.mat": "user,rx,subcarrier",
    "inputs/v4.mat": "rx,user",
}


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_samples(tmp_path, name):
    chance, original = random.Random(1), (FIXTURES / name).read_bytes()
    tracemalloc.start()
    for _ in range(100):
        content = bytearray(original[: chance.choice([len(original), chance.randrange(1, len(original))])])
        for _ in range(chance.randint(1, 3)):
            content[chance.randrange(min(len(content), chance.choice([24, 260, 900])))] = chance.randrange(256)
        assert_survives(tmp_path / "x", content, axes=SAMPLES[name])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


PIECES = [*"0123456789.,;+-eij()[]\"' \t\n\r|#%\0", "1.5", "nan", "1e999", "2,5", "sep=", "9" * 400, "\n1,2\n", "ß"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=30), st.sampled_from(["utf-8", "utf-16"]))
def test_text_matrices(tmp_path, pieces, encoding):
    assert_survives(tmp_path / "x.csv", "".join(pieces).encode(encoding), axes="rx,user")


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"{}(),.012", "DeepMIMO_dataset", "user", "channel", "99999999999"]), max_size=9))
def test_variable_names(tmp_path, pieces):
    content = (FIXTURES / "inputs/deepmimo_v2_2bs.mat").read_bytes()
    (tmp_path / "x").write_bytes(content)
    with contextlib.suppress(MimobenchError):
        bank = mimobench.import_bank(
            tmp_path / "x", tmp_path / "b.h5", var="".join(pieces), axes="user,rx,subcarrier", force=True
        )
        assert bank.shape[0] >= 1


NAME_PIECES = [
    *"[]=,:.-/\\ \"'~\0",
    "ep",
    "kbest",
    "k",
    "damping",
    "kernel",
    "weights",
    "oampnet",
    "x.py",
    "1e999",
    "nan",
    "8",
    "9" * 5000,
]


@settings(max_examples=1000)
@given(
    st.sampled_from(["", "ep[", "kbest[k=", "oampnet[weights="]),
    st.lists(st.sampled_from(NAME_PIECES), max_size=7),
    st.booleans(),
)
def test_detector_names(start, pieces, closed):
    with contextlib.suppress(MimobenchError):
        detector = mimobench.load_detector(start + "".join(pieces) + "]" * closed)
        assert detector.decline(mimobench.Scenario(rx=8, tx=4, qam=16)) is None
