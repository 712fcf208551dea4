"""--max-memory covers the processes that a detector starts."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import mimobench
from mimobench import MimobenchError
from support import plugin

HOG = "import os, sys, time; open(sys.argv[1], 'w').write(str(os.getpid())); kept = b'x' * 10**9; time.sleep(600)"
FORKS = """
import os, sys
kept = b'x' * 10**8
for _ in range(3):
    if not os.fork():
        break
else:
    print(flush=True)
sys.stdin.read()
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a worker adopt an orphan")
def test_a_subprocess_left_in_the_background_counts_and_is_ended(small, tmp_path):
    (tmp_path / "hog.py").write_text(HOG)
    command = f"'{sys.executable}' '{tmp_path}/hog.py' '{tmp_path}/pid' &"
    name = plugin(tmp_path, f"os.system({command!r})\ntime.sleep(600)")
    try:
        with pytest.raises(MimobenchError, match="used over 1 GB"):
            mimobench.evaluate(name, small, jobs=1, max_memory=1, timeout=30)
    finally:
        survived = False
        with suppress(psutil.NoSuchProcess):
            hog = psutil.Process(int((tmp_path / "pid").read_text()))
            survived = hog.status() != psutil.STATUS_ZOMBIE
            hog.kill()
    assert not survived


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux divides shared pages")
def test_pages_that_forks_share_count_once(monkeypatch):
    from mimobench.running import memory

    monkeypatch.setattr(memory, "_LOOK_SECONDS", 1e-3)
    with subprocess.Popen([sys.executable, "-c", FORKS], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(2e-3)
        parent = psutil.Process(process.pid)
        family = [parent, *parent.children()]
        assert sum(member.memory_info().rss for member in family) > 4e8
        # A sandbox may report every shared page in full to each process.
        if sum(member.memory_full_info().pss for member in family) > 4e8:
            pytest.skip("this kernel does not divide shared pages")
        assert memory.uses_more_than(parent, 0.09) and not memory.uses_more_than(parent, 0.2)
