import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimobench import MimobenchError
from mimobench.importers.containers import open_contents
from support import octave

H = np.array(
    [[0.125 - 1.5j, -2e-3 + 0.25j, 3.5 + 0j], [-0.75 + 2j, 1.25 - 4e-5j, -0.5j], [1 + 1j, 2.5 + 7j, -6.5 - 1j]]
)
H = np.vstack([H, -2 * H])


def read(folder, content):
    (folder / "x.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    with open_contents(folder / "x.csv") as contents:
        return contents.variables["matrix"].whole()


def written(values, separator=",", style="{0.real:g}{0.imag:+g}i", ending="\n"):
    return "".join(separator.join(map(style.format, row)) + ending for row in values)


@settings(max_examples=400)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from(["", "Kanäle, März 2026", "# made by run 7", "user 1{0}user 2{0}user 3", "Run 7{0}{0}"]),
    style=st.sampled_from(
        ["{0.real:g}", "{0.real:.6e}", '"{0.real:g}"', "{0.real:g}{0.imag:+g}i", "({0.real:e}{0.imag:+e}j)"]
    ),
    decimal_comma=st.booleans(),
    trailing=st.booleans(),
)
def test_any_encoding_separator_ending_and_title(
    tmp_path, encoding, separator, ending, title, style, decimal_comma, trailing
):
    body = written(H, separator, style, separator * trailing + ending)
    if decimal_comma and ("," not in separator or '"' in style):
        body = body.replace(".", ",")
    text = (title and title.format(separator) + ending) + body + ending * trailing
    np.testing.assert_allclose(read(tmp_path, text.encode(encoding)), H if "imag" in style else H.real, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"header": "channels", "fmt": "%.6f"}])
def test_as_numpy_writes_it(tmp_path, options):
    np.savetxt(stream := io.StringIO(), H, **options)
    np.testing.assert_allclose(read(tmp_path, stream.getvalue()), H, atol=1e-6)


def test_as_octave_writes_it(tmp_path):
    octave(f"H = [{written(H, ' ', ending=';')}]; csvwrite('a', H); R = real(H); save -ascii b R", tmp_path)
    np.testing.assert_allclose(read(tmp_path, (tmp_path / "a").read_bytes()), H)
    np.testing.assert_allclose(read(tmp_path, (tmp_path / "b").read_bytes()), H.real)


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n" + "".join(f"{row},{line}\n" for row, line in enumerate(written(H).split())),
        "0,1,2\n" + written(H),
        "antenna,a,b,c\n" + "".join(f"rx{row},{line}\n" for row, line in enumerate(written(H).split())),
        "sep=;\n" + written(H, ";").replace("-", "\N{MINUS SIGN}"),
        written(H, "   ", "{0.real:.5f} + {0.imag:.5f}i").replace("+ -", "- "),
        written(H, " ", "({0.real:g},{0.imag:g})"),
        f"[{written(H, ', ', ending=';' + chr(10))}]",
    ],
)
def test_labels_and_other_spellings(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text), H)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5,2.5\n3.5\n4.5,5.5\n", "line 2 has 1 numbers"),
        ("1.5,2.5,O.5\n3.5,1,2\n4.5,5.5,3\n", "line 1, column 3, 'O.5' is no number"),
        ("1.5,,2.5\n3.5,1,2\n", "the cell is empty"),
        ("1,234.5;2.5\n3.5;1.5\n", "thousands"),
        ("0,12573,-0,1321\n1,36650,-0,6651\n", "one number or two"),
        ("just some words\n", "no row of numbers"),
        ("", "no numbers"),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_cause(tmp_path, text, cause):
    with pytest.raises(MimobenchError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(("cell", "message"), [("(0.5)", "may be a negative number"), ("#DIV/0!", "is no number")])
def test_a_spreadsheets_odd_cell_is_never_passed_over(tmp_path, cell, message):
    with pytest.raises(MimobenchError, match=message):
        read(tmp_path, f"{cell},1.5,2.5\n0.5,1.5,2.5\n3.5,1.5,2.5\n")
