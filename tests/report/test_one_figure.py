"""A board's pages and CSV files give one figure under one name, and no board is made unasked."""

import re

import pytest

import mimobench
from mimobench.scoring.results.files import write_result
from support import ROOT, invented, table

BOARDS = ROOT / "leaderboards"
SLOTS = "slot-uma-16x8-mcs14"


def cells_of(name):
    """The first table of a board's page, by the rows' names."""
    lines = [line for line in (BOARDS / "tables" / f"{name}.md").read_text().splitlines() if line.startswith("|")]
    titles, _, *rows = ([cell.strip() for cell in line.strip("|").split(" | ")] for line in lines)
    return {row[2]: dict(zip(titles, row, strict=True)) for row in rows if len(row) == len(titles)}


def standings(name):
    return {row["detector"]: row for row in table(BOARDS / "standings.csv") if row["dataset"] == name}


def test_the_front_pages_gaps_are_differences_of_the_tables_figures():
    rows = standings(SLOTS)
    sentence = re.search(rf"On {SLOTS} the best learned detector trails (.*?dB)\. ", (BOARDS / "README.md").read_text())
    gaps = dict(re.findall(r"(?:^| and )(.+?) by ([\d.]+) dB", sentence[1]))
    learned = min(float(row["snr_at_target_db"]) for row in rows.values() if row["parameters"] and row["rank"])
    assert len(gaps) == 2
    for name, gap in gaps.items():
        assert float(gap) == pytest.approx(learned - float(rows[name]["snr_at_target_db"]), abs=0.006)


def test_both_csv_files_name_their_rows_alike():
    names = [
        {(row["dataset"], row["detector"]) for row in table(BOARDS / file)} for file in ("standings.csv", "curves.csv")
    ]
    assert names[0] == names[1]


@pytest.mark.parametrize(
    ("name", "row", "titles"),
    [(SLOTS, "joint", ["Multiplications"]), ("uma-64x32-qam16", "mmse", ["Cost", "Multiplications"])],
)
def test_a_column_of_a_page_is_the_csvs_of_the_same_name(name, row, titles):
    shown, stored = cells_of(name)[row], standings(name)[row]
    for title in titles:
        number, unit = shown[title].split()
        assert float(number) * {"k": 1e3, "M": 1e6}[unit] == pytest.approx(float(stored[title.lower()]), rel=0.005)
    assert shown.get("Passes", "1").removeprefix("up to ") == stored["passes"]


@pytest.mark.slow
def test_results_of_ones_own_get_the_boards_that_they_are_on(tmp_path):
    write_result(invented("mine", 14.5), tmp_path / "results" / "mine.parquet", force=False)
    mimobench.build_leaderboard(tmp_path / "results", tmp_path / "board")
    rows = table(tmp_path / "board" / "standings.csv")
    assert {row["dataset"] for row in rows} == {"rayleigh-64x32-qam16"}
    assert {"mine", "mmse"} <= {row["detector"].split()[0] for row in rows}
    assert [path.stem for path in (tmp_path / "board" / "tables").iterdir()] == ["rayleigh-64x32-qam16"]
