"""Print the path of the newest released CPython on PATH, or among those of pyenv and uv."""

import os
import re
import subprocess
import sys
from pathlib import Path

_REPORT = (
    "import ensurepip, sys; assert sys.implementation.name == 'cpython';"
    "assert sys.version_info.releaselevel == 'final'; print(*sys.version_info[:3])"
)


def candidates() -> list[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [
        *map(Path, os.get_exec_path()),
        *pyenv.glob("versions/3.*/bin"),
        *Path.home().glob(".local/share/uv/python/*/bin"),
    ]
    paths = (path for folder in folders for path in folder.glob("python3*"))
    return [Path(sys.executable), *(p for p in paths if re.fullmatch(r"python3\.\d\d", p.name))]


def version(python: Path) -> list[int]:
    """Empty if it does not run, as with pyenv's shim for a version that is not selected."""
    try:
        result = subprocess.run([python, "-c", _REPORT], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    return [int(part) for part in result.stdout.split()]


if __name__ == "__main__":
    print(max(candidates(), key=version))
