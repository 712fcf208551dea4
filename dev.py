"""Run mimobench from a clone, on any system: `python dev.py run` or `python dev.py test`.

Each sets up its own environment, in .venv. This file must still start under a Python that is too old.
"""

from __future__ import annotations

import os
import subprocess
import sys
import venv
from pathlib import Path

LEAST_PYTHON = (3, 11)
ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# What each task installs, and the module that it then runs.
TASKS = {
    "run": (".", ["mimobench", "evaluate", "--detector", "channelnet-mlp,mmse,vblast,amp,ep"]),
    "test": (".[dev]", ["pytest", "--numprocesses", "2", "--dist", "worksteal"]),
    "install": (".[dev]", []),
}


def is_usable(python: Path) -> bool:
    try:
        return subprocess.call([str(python), "-c", f"import sys; sys.exit(sys.version_info < {LEAST_PYTHON})"]) == 0
    except OSError:
        return False


def install(requirement: str) -> None:
    if not is_usable(PYTHON):
        try:
            venv.create(ENVIRONMENT, clear=True, with_pip=True, symlinks=os.name != "nt")
        except (OSError, subprocess.CalledProcessError) as error:
            PYTHON.unlink(missing_ok=True)
            sys.exit(f"Error: cannot make {ENVIRONMENT} ({error}); on Debian and Ubuntu, install python3-venv")
    stamp = ENVIRONMENT / (".installed-dev" if "dev" in requirement else ".installed")
    changed = max((ROOT / name).stat().st_mtime for name in ("pyproject.toml", "constraints.txt"))
    if not stamp.exists() or stamp.stat().st_mtime < changed:
        print(f"Installing into {ENVIRONMENT}, once.", file=sys.stderr)
        pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--constraint", "constraints.txt", "--editable"]
        if subprocess.call([*pip, requirement], cwd=ROOT):
            sys.exit("Error: pip could not install mimobench; see its message above, and run this again")
        # The development install includes the plain one.
        for done in (stamp, ENVIRONMENT / ".installed"):
            done.touch()


def main(task: str = "", *arguments: str) -> int:
    if sys.version_info < LEAST_PYTHON:
        needed, found = (".".join(map(str, version[:2])) for version in (LEAST_PYTHON, sys.version_info))
        sys.exit(f"Error: mimobench needs Python {needed} or later, and this is {found}; run it with a newer one")
    if task not in TASKS:
        sys.exit(f"Error: name a task, as in `python dev.py run`; there are {', '.join(TASKS)}")
    requirement, command = TASKS[task]
    install(requirement)
    return subprocess.call([str(PYTHON), "-m", *command, *arguments], cwd=ROOT) if command else 0


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
