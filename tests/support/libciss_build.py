"""Runs the programs of one build of libciss."""

import fcntl
import json
import os
import shlex
import subprocess
from functools import cache
from pathlib import Path

import soundfile

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "bitstream" / "libciss"
VECTORS = ROOT / "bitstream" / "vectors"
HALF_A_STEP = 2.0**-16

# The targets for other platforms name their own build, and the emulator that runs it.
OTHER_BUILD = os.environ.get("LIBCISS_BUILD")
EMULATOR = shlex.split(os.environ.get("LIBCISS_EMULATOR", ""))


@cache
def build_folder():
    if OTHER_BUILD:
        return Path(OTHER_BUILD)
    with (SOURCE / "Makefile").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["make", "-s", "-C", SOURCE, "test-tools", "shared"], check=True)
    return ROOT / "build"


def run(program, *arguments, **options):
    folder = build_folder()
    path = folder / program if (folder / program).exists() else folder / f"{program}.exe"
    command = [*EMULATOR, path, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)


def cissdec(side_data, mix, folder):
    """Return the stems as {file name: samples}, in order, and what was said on standard error."""
    done = run("cissdec", side_data, mix, folder)
    assert done.returncode == 0, (done.returncode, done.stderr)
    paths = [Path(line) for line in done.stdout.split("\n") if line]
    assert sorted(paths) == sorted(folder.iterdir())
    return {path.name: soundfile.read(path, always_2d=True)[0] for path in paths}, done.stderr


def refusal(side_data, mix, folder):
    """Return the one line with which cissdec refuses, having left no file behind."""
    done = run("cissdec", side_data, mix, folder)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    assert not list(folder.glob("*"))
    return done.stderr


@cache
def internals(path):
    """Return what `print_internals` shows of each segment, and the digests."""
    *segments, digests = map(json.loads, run("print_internals", path).stdout.splitlines())
    return segments, digests
