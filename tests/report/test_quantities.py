"""Figures over swept quantities, and their looks."""

import logging
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex

import mimobench
from mimobench import MimobenchError
from mimobench.data.recipe import Recipe
from mimobench.report.curves import choose, panels_of
from mimobench.report.fonts import families_for
from mimobench.report.latex_tables import _share, latex_tables
from mimobench.report.quantities import times_in
from mimobench.report.styles import distinct_styles
from support import invented, table


def made(name, crossing_db, parameters=None, fields=None, **record):
    """An invented result, with these parameters and on a recipe with these fields."""
    result = invented(name, crossing_db, channels=64)
    result.record["detector"]["parameters"] = parameters or {}
    result.record |= record
    if fields:
        recipe = Recipe.from_dict({"rx": 64, "tx": 32} | fields).as_dict()
        result.record["dataset"] = {"name": str(fields), "digest": str(fields), "target_ser": 1e-3, "recipe": recipe}
    return result


def drawn(results, x, snr=None, labels=None, **options):
    (panel,) = panels_of(results, labels or {}, None, x, snr, **options)
    return {curve.label: {x: point.value for x, point in curve.points.items()} for curve in panel.curves}


def needed(result):
    return result.crossing.snr_db


def test_a_parameter_with_a_line_for_each_other_value_and_a_level_rival():
    grid = {(k, d): made(f"a[k={k},d={d}]", 16 - k - d, {"k": k, "d": d}) for d in (0, 1) for k in (2, 1)}
    rival = made("rival", 16)
    lines = {f"a[d={d}]": {k: needed(grid[k, d]) for k in (1, 2)} for d in (0, 1)}
    assert drawn([*grid.values(), rival], "k") == lines | {"rival": dict.fromkeys((1, 2), needed(rival))}
    labels = {result.detector: "Ours" for result in grid.values()}
    assert list(drawn(list(grid.values()), "k", labels=labels)) == ["Ours (d = 0)", "Ours (d = 1)"]


def test_a_grid_of_datasets_gets_a_line_for_each_other_condition():
    grid = {(bits, tx): made("a", 17 - bits, fields={"adc_bits": bits, "tx": tx}) for bits in (2, 3) for tx in (24, 32)}
    assert drawn(list(grid.values()), "adc-bits", 12) == {
        f"a (blind to the ADC), {tx} users": {bits: grid[bits, tx].points[2].ser for bits in (2, 3)} for tx in (24, 32)
    }


def test_speeds_stand_at_their_highest():
    results = [made("a", 14, fields={"channel": "tdl", "speed": speed, "tx": 2, "prbs": 4}) for speed in ("0:17", "3")]
    (panel,) = panels_of(results, {}, None, "speed", None)
    assert panel.places == [3, 17] and panel.x_title == "Highest speed, m/s"


def test_several_mcs_share_a_panel_or_an_axis():
    results = [made("a", 12 + mcs / 7, fields={"tx": 8, "mcs": mcs, "prbs": 1}) for mcs in (7, 14)]
    assert len(panels_of(results, {}, None, "snr", None)) == 2
    assert list(drawn(results, "snr", one_panel=True)) == ["a, MCS 7", "a, MCS 14"]
    assert drawn(results, "mcs", 12) == {"a": {7: results[0].points[2].ser, 14: results[1].points[2].ser}}


def test_passes_are_one_line():
    once = made("a", 15)
    twice = made("a", 14, passes=2)
    assert drawn([twice, once], "passes") == {"a": {1: needed(once), 2: needed(twice)}}


def test_cost_joins_a_detectors_settings_and_takes_a_searchs_measured_one():
    few, many, unknown = made("a[k=1]", 16), made("a[k=8]", 14), made("b", 15)
    search = made("search", 13.2, measured_multiplications={"12": 900, "13": 500, "14": 100})
    unknown.record["detector"]["multiplications"] = None
    assert drawn([many, few, search, unknown], "multiplications") == {
        "a": {1e4: needed(few), 1e6: needed(many)},
        "search": {500: needed(search)},
    }
    rows = latex_tables(panels_of([few, many], {}, None, "multiplications", None), "cost", "column", False)
    assert f"a, k = 8 & 1 M & {needed(many):.2f} " in rows and "SER $10^{-3}$" in rows
    size = {"rx": 64, "tx": 32, "qam": 16}
    rows = [size | {"detector": "a[k=1]", "inference_ms": 2}, size | {"detector": "b", "inference_ms": 9, "tx": 8}]
    assert drawn([few, unknown], "time", times=times_in(rows, [few, unknown])) == {"a[k=1]": {2: needed(few)}}
    with pytest.raises(MimobenchError, match="--timings"):
        drawn([few], "time")


def test_the_cost_on_a_set_shares_a_channels_work_among_its_vectors(notices):
    sharing, silent = made("a", 16), made("b", 15)
    sharing.metadata = sharing.metadata.with_detector(channel_multiplications=8000.0)
    assert drawn([sharing, silent], "cost") == {"a": {2000 + 8000 / 16: needed(sharing)}, "b": {1e5: needed(silent)}}
    assert notices == ["Note: b states no channel_multiplications, so each vector counts in full."]
    assert drawn([sharing], "vector_multiplications") == {"a": {2000: needed(sharing)}}


ROWS = {name: made(name, 14) for name in ("ep", "ep[damping=0.5]", "mmse", "detnet", "ml", "kbest", "bound", "mine")}


@given(st.lists(st.tuples(st.sampled_from(list(ROWS)), st.booleans()), min_size=1, max_size=30))
def test_no_two_curves_share_a_colour_or_look_alike_in_grey(curves):
    styles = distinct_styles([ROWS[name] for name, _ in curves], [prominent for _, prominent in curves])
    assert len({style.colour for style in styles}) == len({style[1:] for style in styles}) == len(curves)


def test_ones_own_curve_stands_out_in_its_place_and_the_extras_can_go():
    results = [made("mmse", 16), made("mine", 11), made("detnet", 15)]
    full = mimobench.plot(results).axes[0]
    bare = mimobench.plot(results, bands=False, target_line=False, zero_marks=False).axes[0]
    assert (len(full.collections), len(bare.collections), len(bare.lines)) == (3, 0, 3)
    assert any(list(line.get_ydata()) == [1e-3, 1e-3] for line in full.lines)
    assert full.get_legend().get_texts()[-1].get_text() == "no errors: upper bound"
    assert [text.get_text() for text in bare.get_legend().get_texts()] == ["mmse", "mine", "detnet"]
    mmse, mine, detnet = bare.lines
    assert mine.get_lw() > mmse.get_lw() == detnet.get_lw() and mine.get_zorder() > detnet.get_zorder()
    assert len({to_hex(line.get_color()) for line in bare.lines}) == 3


@pytest.fixture
def notices(monkeypatch):
    said = []
    monkeypatch.setattr(logging.getLogger("mimobench"), "warning", lambda text, *values: said.append(text % values))
    return said


def test_a_published_row_is_a_whole_curve_in_the_order_given(monkeypatch, notices):
    stub = made("ep[damping=0.5]", 13.5)
    stub.record["detector"]["family"] = "ep"
    stub.counts = {snr_db: stub.counts[snr_db] for snr_db in (13, 14)}
    search = made("ml", 13.5)
    search.counts = stub.counts
    monkeypatch.setattr("mimobench.report.published.published_results", lambda name: [stub, search, ROWS["ep"]])
    assert choose(ROWS["mine"], "ep,mine", "ml,ep", None).results == [ROWS["ep"], ROWS["mine"]]
    assert "ml is published on rayleigh-64x32-qam16 only around" in notices[0] and "so ep is drawn" in notices[1]
    assert choose(ROWS["mine"], None, "ml,ep", None, "multiplications").results == [ROWS["mine"], search, stub]


def test_letters_that_the_font_lacks_get_another_font_or_one_notice(notices, tmp_path):
    # Of the fonts that matplotlib ships, DejaVu has Georgian and STIX does not. No font has an unassigned letter.
    assert len(families_for("STIXGeneral", ["\u10d0"])) == 2 and not notices
    families_for("STIXGeneral", ["\u0378", "a\u0378"])
    assert len(notices) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        mimobench.plot(ROWS["mine"], tmp_path / "x.pdf", labels={"mine": "提案手法"}, size="column")
    assert len(notices) <= 2


@pytest.mark.parametrize(
    ("value", "text"),
    [(1, "1.00"), (0.9996, "1.00"), (0.125, "0.125"), (0.09996, "0.100"), (0.00326, r"3.26{\times}10^{-3}")],
)
def test_a_table_writes_numbers_as_a_journal_does(value, text):
    assert _share(value, 2) == text


def test_a_table_has_a_label_and_the_numbers_can_be_had(tmp_path):
    panels = panels_of([ROWS["mine"]], {}, None, "snr", None)
    assert r"\label{tab:my-table}" in latex_tables(panels, "my table", "column", False)
    mimobench.plot(ROWS["mine"], tmp_path / "x.csv")
    numbers = [[float(row[key]) for key in ("snr_db", "ser", "ser_high")] for row in table(tmp_path / "x.csv")]
    assert numbers == [[point.snr_db, point.ser, point.ser_high] for point in ROWS["mine"].points]
