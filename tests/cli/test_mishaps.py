"""Signals and a full disk, which strike a forked child in the middle of a command."""

import multiprocessing
import os
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

from ciss.cli import console, main
from support.small_songs import files_in, lay_out_song, short_segments, trio, write_stems

resource = pytest.importorskip("resource", reason="needs POSIX signals, fork and file size limits")

ENCODE = "encode song --effort 1 --bitrate 16 --force"
DECODE = "decode song.ciss --force"


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """The inputs and earlier outputs, which differ from what the commands would now write."""
    monkeypatch.chdir(tmp_path)
    lay_out_song(tmp_path)
    write_stems(Path("song-stems"), trio())
    return files_in(tmp_path)


def run_in_child(command, prepare):
    """The exit status, and what the command printed."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run():
        prepare()
        with short_segments():
            result = CliRunner().invoke(main, command, catch_exceptions=False)
        sender.send(result.stderr)
        os._exit(result.exit_code)

    child = context.Process(target=run, daemon=True)
    child.start()
    child.join(60)
    return child.exitcode, receiver.recv() if receiver.poll() else ""


def signal_midway(number):
    @contextmanager
    def progress_bar(*_, **__):
        yield lambda fraction: fraction > 0 and signal.raise_signal(number)

    def prepare():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        console.progress_bar = progress_bar

    return prepare


@pytest.mark.parametrize("command", [ENCODE, DECODE])
def test_signals_leave_inputs_and_earlier_outputs_whole(earlier, command):
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        assert run_in_child(command, signal_midway(number)) == (130, "Interrupted.\n")
        assert files_in(Path()) == earlier

    assert run_in_child(command, signal_midway(signal.SIGKILL))[0] == -signal.SIGKILL
    after = files_in(Path())
    assert {name: data for name, data in after.items() if not name.endswith(".part")} == earlier


@pytest.mark.parametrize(
    "command",
    [ENCODE, f"{ENCODE} --mix song.mix.flac -o song.ciss", DECODE, f"{DECODE} --format flac"],
)
def test_a_full_disk_leaves_inputs_and_earlier_outputs_whole(earlier, command):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    status, message = run_in_child(command, fill_disk)
    assert (status, message.count("\n")) == (1, 1)
    assert "too large" in message or "disk full" in message
    assert files_in(Path()) == earlier
