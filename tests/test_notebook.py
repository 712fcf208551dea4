"""In a real kernel."""

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT, table

pytestmark = [pytest.mark.slow, pytest.mark.long]

NEW_PLUGIN = """
import pathlib, sys
sys.path.append(str(folder := pathlib.Path("site").absolute()))
mimobench.list_detectors()
(info := folder / "late-1.dist-info").mkdir(parents=True)
(info / "METADATA").write_text("Metadata-Version: 2.1\\nName: late\\nVersion: 1\\n")
(info / "entry_points.txt").write_text("[mimobench.detectors]\\nlate = late:Late\\n")
(folder / "late.py").write_text("import mimobench\\nclass Late(mimobench.Detector): pass\\n")
type(mimobench.load_detector("late")).__name__
"""
FAULTY = """
class Faulty(mimobench.Detector):
    def detect(self, obs):
        return obs.y / no_such_name

mimobench.evaluate(Faulty(), SET, jobs=1)
"""


def test_the_tutorial_then_a_new_plugin_and_a_faulty_cell(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    notebook.cells += map(nbformat.v4.new_code_cell, (NEW_PLUGIN, FAULTY))
    notebook.cells[-1].metadata["tags"] = ["raises-exception"]
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    *_, scored, _, _, drawn, late, faulty = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    assert any("%" in output.get("text", "") for output in scored) and "<table>" in scored[-1].data["text/html"]
    rows = {row["detector"]: row for row in table(tmp_path / "board/standings.csv") if "8x8" in row["dataset"]}
    needed = [float(rows[name]["snr_at_target_db"]) for name in ("kbest", "Mine (cannot be run again)", "mmse")]
    assert needed == sorted(needed)
    assert "image/png" in drawn[-1].data and b"/MediaBox [ 0 0 252 " in (tmp_path / "ber.pdf").read_bytes()
    assert late[-1].data["text/plain"] == "'Late'"
    assert "return obs.y / no_such_name" in "".join(faulty[-1].traceback)
