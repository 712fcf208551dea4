"""Names whose values are names."""

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from mimobench.cli import cli
from mimobench.plugins.spec import Spec, parse_specs
from mimobench.scoring.results.files import write_result
from support import invented

NESTED = "mine.py:Wrap[inner=ep[iterations=3,damping=0.5],x=1]"
NAMES = st.sampled_from(["ep", "wrap", "mine.py", "other.py:Wrap"])
KEYS = st.sampled_from(["inner", "x", "step"])
VALUES = st.recursive(
    st.sampled_from(["1", "0.5", "[1,2]"]),
    lambda inner: st.builds(Spec, NAMES, st.dictionaries(KEYS, inner, max_size=3)).map(str),
)


def test_a_value_may_be_a_detectors_name():
    inner = "ep[iterations=3,damping=0.5]"
    assert parse_specs(f"zf,{NESTED},ep") == [Spec("zf"), Spec("mine.py:Wrap", {"inner": inner, "x": "1"}), Spec("ep")]


@given(st.builds(Spec, NAMES, st.dictionaries(KEYS, VALUES, max_size=3)))
def test_a_name_reads_back_at_any_depth(spec):
    assert parse_specs(f"{spec},{spec}") == [spec, spec]


@pytest.mark.parametrize("path", ["a[b.st", "a]b.st", "runs [2]/b.st"])
def test_a_path_may_hold_a_stray_bracket(path):
    for name in ("detnet", "old [2]/mine.py:Mine"):
        assert Spec.parse(f"{name}[weights={path},x=1]") == Spec(name, {"weights": path, "x": "1"})


@pytest.mark.parametrize("name", [NESTED, "old [2]/mine.py:Wrap", "wrap[inner=mine.py:Mine[x=1,y=2]]"])
def test_plot_picks_and_labels_such_a_curve(tmp_path, name):
    write_result(invented(name, 14, channels=64), tmp_path / "row.parquet", True)
    arguments = [
        f"{tmp_path}/row.parquet",
        "--detector",
        name,
        "--label",
        f"{name}=Ours, k=3",
        "-o",
        tmp_path / "x.tex",
    ]
    CliRunner().invoke(cli, ["plot", *map(str, arguments)], catch_exceptions=False)
    assert "& Ours, k=3 " in (tmp_path / "x.tex").read_text()
