"""Text that can be read in two ways is read with a note, or refused, and the remedy works."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobench
from mimobench import MimobenchError
from support import FIXTURES

TEXT = FIXTURES / "inputs" / "text"
PARTS = np.loadtxt(TEXT / "re-im-columns.csv", delimiter=",", skiprows=1)
H = PARTS.view(complex)
WHOLE = np.round(1000 * H.real)
COMPLEX = "{0.real:.4f}{0.imag:+.4f}i"


def lines(values, style=COMPLEX, separator=",", labels=None):
    rows = [[style.format(value) for value in row] for row in values]
    if labels is not None:
        rows = [[str(label), *row] for label, row in zip(labels, rows, strict=True)]
    return "".join(separator.join(row) + "\n" for row in rows)


def real(values, **options):
    return lines(values, "{0:g}", **options)


def imported(folder, text, axes="rx,user", **options):
    """The matrices, and the notes as one text."""
    (folder / "x.csv").write_text(text, encoding="utf-8")
    bank = mimobench.import_bank(folder / "x.csv", folder / "b.h5", axes=axes, normalize="none", force=True, **options)
    return bank.read(range(bank.shape[0])), " ".join(bank.provenance["notes"])


def assert_reads(folder, text, expected, note="", **options):
    values, notes = imported(folder, text, **options)
    assert values.shape == np.shape(expected)
    np.testing.assert_allclose(values, expected, atol=1e-6)
    assert note in notes


@pytest.mark.parametrize(
    ("name", "expected", "note"),
    [
        ("two-blocks.csv", [H, 1j * H], "2 blocks of 6 x 3"),
        ("pandas-noheader.csv", [H], "rows' names"),
        ("pandas-int-noindex.csv", [WHOLE], "columns' names"),
        ("re-im-columns.csv", [H], "joined as real and imaginary"),
        ("fortran.csv", [H], ""),
        ("mat2str.csv", [H], ""),
    ],
)
def test_samples(tmp_path, name, expected, note):
    assert_reads(tmp_path, (TEXT / name).read_text(), expected, note)


@settings(max_examples=30)
@given(
    count=st.integers(2, 3),
    separator=st.sampled_from([",", ";", "\t", " "]),
    above=st.sampled_from(
        ["\n", "\n\n", "{1}{1}\n", "# drop {0}\n", "Drop {0}\n", "H(:,:,{0}) =\n\n", "a{1}b{1}c\n", "0{1}1{1}2\n"]
    ),
    first_label=st.sampled_from([None, 0, 1]),
    axes=st.sampled_from(["rx,user", "drop,rx,user", "rx,user,drop"]),
)
def test_blocks_are_drops(tmp_path, count, separator, above, first_label, axes):
    labels = None if first_label is None else range(first_label, first_label + 6)
    matrices = [H * (index + 1) for index in range(count)]
    if labels and above.startswith(("a", "0")):
        above = "{1}" + above
    text = "".join(
        above.format(index + 1, separator) + lines(matrix, COMPLEX, separator, labels)
        for index, matrix in enumerate(matrices)
    )
    assert_reads(tmp_path, text, matrices, f"{count} blocks", axes=axes)


@pytest.mark.parametrize(
    "text",
    [
        lines(H, "({0.real:.6E},{0.imag:+.6E})", "").replace("E", "D"),
        lines(H, "(  {0.real:.6e} ,  {0.imag:.6e} )", ",").replace("e", "d"),
        lines(H, "{0.real:.4f} + {0.imag:.4f}*I").replace("+ -", "- "),
        lines(H, "{0.real:.4f} + {0.imag:.4f}im", "\t").replace("+ -", "- "),
        lines(H, "{0.real:.4f} + j{0.imag:.4f}", " ").replace("+ j-", "- j"),
        lines(H, "{0.real:.4f} {0.imag:+.4f}i", " "),
        "H = [" + lines(H, separator=", ").strip().replace("\n", "; ") + "];\n",
        "H = [" + lines(H, separator=" ").strip() + "];\n",
        lines(H, separator=" ").strip().replace("\n", ";"),
        str(H.tolist()),
        str(H),
        np.array2string(H, max_line_width=40, separator=", "),
        lines(H, labels=range(101, 107)),
        lines(H, labels=[0, 2, 3, 7, 8, 9]),
        lines(H).replace("\n", "\n\n"),
        lines(H[:2]) + "\n" + lines(H[2:]),
        "# re1 im1 re2 im2 re3 im3\n" + real(PARTS, separator=" "),
        "re;im;re;im;re;im\n" + real(PARTS, separator=";").replace(".", ","),
        "I1,Q1,I2,Q2,I3,Q3\n" + real(PARTS),
        ",h1_r,h1_i,h2_r,h2_i,h3_r,h3_i\n" + real(PARTS, labels=range(6)),
        "a,a,b,b,c,c\nReal,Imag,Real,Imag,Real,Imag\n" + real(PARTS),
        "Im(h1),Im(h2),Im(h3),Re(h1),Re(h2),Re(h3)\n" + real(np.hstack([H.imag, H.real])),
        "real\n" + real(H.real) + "imag\n" + real(H.imag),
        "# H_imag\n" + real(H.imag) + "\n# H_real\n" + real(H.real),
        real(np.stack([H.real, H.imag], 1).reshape(12, 3), labels=["re", "im"] * 6),
    ],
    ids=lambda text: text[:24],
)
def test_other_ways_to_write_one_matrix(tmp_path, text):
    assert_reads(tmp_path, text, [H])


def test_several_matrices_in_brackets(tmp_path):
    both = np.stack([H, 2 * H])
    mat2str = "".join("[" + lines(matrix, separator=" ").strip().replace("\n", ";") + "]\n" for matrix in both)
    for text in (str(both), str(both.tolist()), mat2str):
        assert_reads(tmp_path, text, both, "2 blocks")


@pytest.mark.parametrize(
    "values", [H, H.real, WHOLE.astype(int), H.real[:, :1]], ids=["complex", "real", "whole", "one"]
)
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True])
def test_as_pandas_writes_it(tmp_path, values, header, index):
    pandas = pytest.importorskip("pandas")
    pandas.DataFrame(values).to_csv(stream := io.StringIO(), header=header, index=index)
    assert_reads(tmp_path, stream.getvalue(), [values])


SMALL = np.array([[1, 2, 3], [4, 5, 6], [7, 8, 10]])
NUMBERED = np.vstack([[0, 1, 2], WHOLE])


@pytest.mark.parametrize(
    ("text", "options", "expected", "note"),
    [
        (real(SMALL), {}, [SMALL], "could be labels: the first row"),
        ("1 2;3 5", {}, [[[1, 2], [3, 5]]], "could be labels"),
        (lines(H).replace("\n", ",7\n"), {}, [np.c_[H, [7] * 6]], "could be labels: column 4"),
        ("1,304;947\n-1,265;41\n", {}, [[[1.304, 947], [-1.265, 41]]], "groups thousands"),
        ("1 304;947\n-1 265;41\n", {}, [[[1304, 947], [-1265, 41]]], ""),
        (real(PARTS), {}, [PARTS], "as re1,im1,re2,im2"),
        (real(H.real) + "\n" + real(H.imag), {}, [H.real, H.imag], "--axes part,rx,user"),
        # The remedies of the notes.
        (real(H.real) + "\n" + real(H.imag), {"axes": "part,rx,user"}, [H], ""),
        (lines(H[:3]) + "\n" + lines(H[3:]), {"axes": "rx,rx,user"}, [H], ""),
        (lines(H) + "\n" + lines(2 * H), {"axes": "rx,user,subcarrier", "subcarrier": 1}, [2 * H], ""),
        (lines(NUMBERED, "{0:.1f}"), {}, [NUMBERED], "kept as data"),
        (lines(NUMBERED.T, "{0:.1f}"), {}, [NUMBERED.T], "kept as data"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_a_doubt_is_named_and_the_other_reading_can_be_had(tmp_path, text, options, expected, note):
    assert_reads(tmp_path, text, expected, note, **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n".join([lines(H), lines(H), lines(H[:5])]), "blocks have 6, 6, 5 rows"),
        ("one\n" + lines(H) + "two\n" + lines(H[:5]), "blocks have 6, 5 rows"),
        (lines(H) + "\n" + lines(H[:, :2]), "line 8 has another size"),
        (lines(H[:3]) + "N/A,N/A,N/A\n" + lines(H[3:]), "is no number"),
        ("rx,user,re,im\n0,0,0.5,0.25\n0,1,1.5,2.5\n1,0,3.5,0.5\n1,1,0.1,0.2\n", "only some of its columns"),
        ("abs1,phase1,abs2,phase2,abs3,phase3\n" + real(PARTS), "magnitudes and phases"),
        (" Columns 1 through 3\n\n" + lines(H) + "\n Columns 4 through 6\n\n" + lines(H), "writematrix"),
        ("   1.0e-03 *\n\n" + lines(H), "writematrix"),
        ("\n".join([lines(H[:2]), lines(H[2:]), lines(H)]), "blocks have 2, 4, 6 rows"),
        (lines(H[:1], "{0.real:.4f}{0.imag:+.4f}i?") + lines(H[1:]), "line 1, column 1"),
        ("re1,im1,re2,im2,re3,im3\n" + real(PARTS[:, :5]), "only some of its columns"),
        ("(0,5);1,5\n2,5;3,5\n", "may be a negative number"),
        ("1 2;3\n4;5\n6;7\n", "is no number"),
    ],
    ids=lambda text: text[:16],
)
def test_what_has_no_safe_reading_is_refused(tmp_path, text, cause):
    with pytest.raises(MimobenchError, match=cause):
        imported(tmp_path, text)


@pytest.mark.parametrize(
    ("piece", "count", "frame", "what"),
    [
        ("0.125730,-0.132105,0.6404226\n", 10**6, "{}", "lines"),
        ("1.5,2.5\r", 200_000, "{}", "lines"),
        ("1.5 2.5;", 200_000, "[{}]", "rows"),
        ("1.5,", 10**6, "{}", "characters in a row"),
        ("1," * 2000 + "\n", 2000, "{}", "cells"),
    ],
    ids=["long", "old line ends", "mat2str", "wide", "square"],
)
def test_an_oversized_file_is_refused_before_its_numbers_are_read(tmp_path, monkeypatch, piece, count, frame, what):
    monkeypatch.setattr("mimobench.importers.text_matrices._values", lambda rows: pytest.fail("it was read"))
    with pytest.raises(MimobenchError, match=f"{what}, over the limit.*NPY"):
        imported(tmp_path, frame.format(piece * count))


def test_the_remedies_of_refusals_work(tmp_path):
    unequal = "\n".join([lines(H), lines(H), lines(H[:5])])
    assert_reads(tmp_path, unequal + lines(H[5:]), [H, H, H])
    assert_reads(tmp_path, unequal.replace("\n\n", "\n"), [np.vstack([H, H, H[:5]])])
    remarked = "re1,im1,re2,im2,re3,im3,gain\n" + real(PARTS).replace("\n", ",0.5\n")
    with pytest.raises(MimobenchError, match="save those alone"):
        imported(tmp_path, remarked)
    assert_reads(tmp_path, remarked.replace(",gain", "").replace(",0.5\n", "\n"), [H])
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(100_004, 4)))
    assert mimobench.import_bank(tmp_path / "x.npy", tmp_path / "c.h5", axes="user,rx", users=4).shape == (25_001, 4, 4)
