"""Every runnable block of the README and the manual, as written, in an environment with its own dependencies."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from mimobench.data.catalogue import catalogue
from support import FIXTURES, ROOT, build_wheel, octave

pytestmark = [pytest.mark.slow, pytest.mark.long]

# Later pages use the files of datasets.md.
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"), key=lambda page: (page.stem != "datasets", page))]


def requirement(source, folder):
    if source == "git":
        return f"mimobench[sionna,dask] @ git+file://localhost{ROOT}"
    return f"{build_wheel(folder)}[sionna,dask]"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_manual_then_an_entry_on_every_set(source, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    (work := tmp_path / "work").mkdir()
    own = {"PATH": f"{tmp_path}/env/bin:{os.environ['PATH']}", "MIMOBENCH_HOME": f"{tmp_path}/home"}
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | own

    def run(*command):
        print("$", *command, flush=True)
        subprocess.run(command, cwd=work, env=environment, check=True)

    run("pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", requirement(source, tmp_path))
    for page in PAGES:
        for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
            if named := re.match(r"# (\w+\.py)\n", code):
                (work / named[1]).write_text(code)
            elif "export_quadriga" in code:  # it needs the reader's own QuaDRiGa
                shutil.copy(FIXTURES / "quadriga/a_array_single_with_metadata_v7.mat", work / "uma.mat")
            elif language == "matlab":
                octave(code, work)
            elif language in ("sh", "python"):
                run(*(("bash", "-e") if language == "sh" else ("python",)), "-c", code)
    run("mimobench", "submit", "my-method")
    assert {path.stem for path in work.glob("entries/my-method/*.parquet")} == set(catalogue())
