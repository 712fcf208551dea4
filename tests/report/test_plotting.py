"""Figures and tables for a paper."""

import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data.catalogue import catalogue
from mimobench.report.curves import panels_of
from mimobench.scoring.results.files import write_result
from support import invented, run, score

SET = catalogue()["rayleigh-64x32-qam16"]
RESULTS = [invented("first", 14), invented("second", 16)]


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts() if "no errors" not in text.get_text()]


def test_chosen_curves_labels_measure_and_ebn0():
    figure = mimobench.plot(RESULTS, detectors="second", labels={"second": "$Mine"}, measure="ber", x="ebn0")
    x, y = figure.axes[0].lines[0].get_data()
    assert legend(figure) == ["$Mine"] and figure.axes[0].get_ylabel() == "Bit error rate"
    # Four bits a symbol, with twice as many antennas as users.
    assert list(x) == pytest.approx([snr_db - 3.0103 for snr_db in SET.recipe.snr_db])
    assert list(y) == [point.ber for point in RESULTS[1].points] and figure._repr_png_().startswith(b"\x89PNG")


def test_generate_takes_ebn0(tmp_path):
    dataset = mimobench.generate(output=tmp_path / "x.h5", rx=8, tx=2, qam="qpsk", ebn0="0,10", channels=1)
    # Eb/N0 = E|h|^2 / (bits N0), with one user's channel of unit energy.
    assert dataset.recipe.noise_var == pytest.approx([1 / 2, 1 / 20], rel=1e-4)


def test_against_the_number_of_users(here, tmp_path):
    sets = [mimobench.generate(output=tmp_path / f"{tx}.h5", rx=8, tx=tx, snr="8,10", channels=64) for tx in (6, 2, 4)]
    results = [score(here, "zf", dataset) for dataset in sets]
    x, y = mimobench.plot(results, x="users", snr=10).axes[0].lines[0].get_data()
    assert dict(zip(x, y, strict=True)) == {result.recipe.tx: result.points[1].ser for result in results}
    assert list(x) == [2, 4, 6]


def test_published_rows_stand_beside_ones_own_and_the_set_is_cited(tmp_path):
    options = {"published": "mmse,ep", "cite": True, "size": "column", "labels": {"first": "a_b"}}
    figure = mimobench.plot(RESULTS[:1], tmp_path / "table.tex", **options)
    assert [label.partition("[")[0] for label in legend(figure)] == ["a_b", "mmse", "ep"]
    assert figure.get_figwidth() == 3.5 and figure.axes[0].xaxis.label.get_fontsize() == 8
    for text in (figure.get_supxlabel().replace("\n", " "), (tmp_path / "table.tex").read_text()):
        assert f"{SET.name}, version 1, digest {SET.digest[:16]}" in text
    assert r"a\_b & mmse" in text


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_each_format(tmp_path, suffix, start):
    mimobench.plot(RESULTS, tmp_path / f"figure.{suffix}", size="page")
    content = (tmp_path / f"figure.{suffix}").read_bytes()
    assert content.startswith(start) and b"/Type3" not in content


def test_the_command_takes_a_home_folder_and_a_label_with_brackets(tmp_path):
    write_result(invented("ep[iterations=3]", 15), tmp_path / "r.parquet", force=False)
    arguments = ["~/r.parquet", "--label", "ep[iterations=3]=EP, L=3", "--output=~/table.tex"]
    assert run("plot", *arguments, env={"HOME": str(tmp_path)}).returncode == 0
    assert "& EP, L=3" in (tmp_path / "table.tex").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detectors": "frist"}, "did you mean 'first'"),
        ({"labels": {"third": "x"}}, "detector to label"),
        ({"measure": "bler"}, "score it with --measure bler"),
        ({"x": "colour"}, "unknown axis"),
        ({"size": "colum"}, "did you mean 'column'"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(MimobenchError, match=message):
        mimobench.plot(RESULTS, **options)


def test_results_feed_pandas_and_show_as_a_table_of_text():
    frame = mimobench.to_table(RESULTS).to_pandas()
    assert list(frame.columns) == list(RESULTS[0].rows()[0]) and len(frame) == 18
    shown = invented("<b>x", 14)._repr_html_()
    assert "<table>" in shown and "&lt;b&gt;x" in shown and "<b>" not in shown


def test_two_code_rates_are_told_apart(here, small, tmp_path):
    results = [score(here, "ep", small, measure="bler", code_rate=rate, snr=[4, 10]) for rate in (0.5, 0.75)]
    mimobench.plot(results, tmp_path / "table.tex")
    assert "ep (code rate 0.5) & ep (code rate 0.75)" in (tmp_path / "table.tex").read_text()


def test_a_label_over_several_sets_is_true_of_every_point(here, tmp_path):
    sets = [mimobench.generate(output=tmp_path / f"{tx}.h5", rx=8, tx=tx, snr="20", channels=4) for tx in (2, 8)]
    few, square = results = [score(here, "oampnet", dataset) for dataset in sets]
    assert few.weights["name"] != square.weights["name"] and "trained_for" not in square.weights
    (panel,) = panels_of(results, {}, None, "tx", None)
    assert (
        panel.curves[0].label
        == f"oampnet (weights differ by point; at tx = 2 trained for {few.weights['trained_for']})"
    )
