import runpy
import sys

import pytest

from support import ROOT


def test_a_python_that_is_too_old_is_named_before_anything_is_made(monkeypatch):
    main = runpy.run_path(str(ROOT / "dev.py"))["main"]
    monkeypatch.setattr(sys, "version_info", (3, 9, 18))
    with pytest.raises(SystemExit, match=r"needs Python 3\.11 or later, and this is 3\.9"):
        main("run")
