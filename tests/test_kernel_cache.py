import shutil

import pytest

from mimobench.kernels import cache
from support import ROOT

EP = "mimobench.detectors.classical.ep_kernel"
SYNTHESIS = "mimobench.channels.rays.synthesis"


def forget():
    for remembered in (cache._compiled_source, cache._sources_of, cache.cache_folder):
        remembered.cache_clear()


@pytest.fixture
def copy(tmp_path, monkeypatch):
    for part in ("kernels", "channels/rays", "detectors/classical"):
        shutil.copytree(ROOT / "mimobench" / part, tmp_path / "mimobench" / part)
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))
    forget()
    yield tmp_path / "mimobench"
    forget()


@pytest.mark.parametrize(
    ("edited", "moved"),
    [
        ("detectors/classical/ep_kernel.py", {EP}),
        ("kernels/systems.py", {EP}),
        ("channels/rays/lanes.py", {SYNTHESIS}),
        ("kernels/simd.py", {EP, SYNTHESIS}),
        ("detectors/classical/ml_kernel.py", set()),
    ],
)
def test_an_edit_gives_a_new_folder_to_the_kernels_that_import_it_and_to_no_others(copy, edited, moved):
    before = {module: cache.cache_folder(module) for module in (EP, SYNTHESIS)}
    (copy / edited).write_text((copy / edited).read_text() + "# edited\n")
    forget()
    assert {module for module in before if cache.cache_folder(module) != before[module]} == moved
