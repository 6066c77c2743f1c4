import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import ciss
from ciss.catalogue import workers
from ciss.cli import main

LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE_SECONDS = 300


def write_songs(root, names):
    """Returns each song's stems, (stems, samples)."""
    songs = {}
    for seed, name in enumerate(names):
        songs[name] = np.random.default_rng(seed).uniform(-0.2, 0.2, (2, 16000))
        (root / name).mkdir(parents=True)
        for stem_name, stem in zip(("bass", "voice"), songs[name], strict=True):
            soundfile.write(root / name / f"{stem_name}.wav", stem, 8000)
    return songs


def run(*arguments):
    return CliRunner().invoke(main, ["batch", *map(str, arguments)])


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def test_a_tree_goes_there_and_back_past_a_bad_song(tmp_path):
    songs = write_songs(tmp_path / "in", ["a", "bad", "z/deep"])
    (tmp_path / "in" / "bad" / "voice.wav").write_text("not sound")

    result = run("encode", tmp_path / "in", "-o", tmp_path / "coded", "--sdr", 30, "--threads", 2)
    assert result.exit_code == 1
    assert "2 done, 0 skipped, 1 failed" in result.stdout
    assert "voice.wav" in result.stderr

    result = run("decode", tmp_path / "coded", "-o", tmp_path / "out", "--json", "--threads", 1)
    assert result.exit_code == 0
    assert [song["song"] for song in json.loads(result.stdout)["songs"]] == ["a", "z/deep"]
    for name in ("a", "z/deep"):
        voice, _ = soundfile.read(tmp_path / "out" / name / "voice.wav")
        assert np.std(voice - songs[name][1]) < np.std(voice) / 25


def test_a_bad_option_is_refused_once_and_before_any_work(tmp_path):
    write_songs(tmp_path / "in", ["a", "b"])
    result = run("encode", tmp_path / "in", "-o", tmp_path / "out", "--bitrate", 8, "--sdr", 30)
    assert (result.exit_code, result.stderr.count("not both")) == (1, 1)
    assert not (tmp_path / "out").exists()


def test_a_missing_scheduler_is_an_error_in_words(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    write_songs(tmp_path / "in", ["a"])
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        result = run("encode", tmp_path / "in", "-o", tmp_path / "out", "--scheduler", address)
    assert result.exit_code == 1
    assert f"{address}: no Dask scheduler" in result.stderr


def test_a_cluster_finishes_the_batch_though_a_worker_is_killed_in_mid_song(tmp_path):
    pytest.importorskip("distributed")
    import psutil

    songs = write_songs(tmp_path / "in", "abcdef")
    scheduler_file = tmp_path / "scheduler.json"

    def start(*arguments, **options):
        command = [sys.executable, "-m", *map(str, arguments)]
        process = processes.enter_context(subprocess.Popen(command, cwd=tmp_path, **options))
        processes.callback(process.kill)
        return process

    def kill_if_writing(worker):
        process = psutil.Process(worker.pid)
        process.suspend()  # so that it cannot finish between the look and the kill
        writing = any(file.path.endswith(".part") for file in process.open_files())
        process.kill() if writing else process.resume()
        return writing

    with ExitStack() as processes:
        start("dask", "scheduler", "--port", 0, "--scheduler-file", scheduler_file, *LOOPBACK_ONLY)
        wait_for(lambda: scheduler_file.exists() and scheduler_file.read_text().endswith("}"))
        address = json.loads(scheduler_file.read_text())["address"]
        worker = ["dask", "worker", address, "--no-nanny", "--nthreads", 1, *LOOPBACK_ONLY]
        cluster = [start(*worker, "--local-directory", tmp_path) for _ in range(2)]
        batch = ["ciss", "batch", "encode", "in", "-o", "coded", "--sdr", 30, "--json"]
        client = start(*batch, "--scheduler", address, stdout=subprocess.PIPE)

        wait_for(lambda: any(map(kill_if_writing, cluster)) or client.poll() is not None)
        output, _ = client.communicate(timeout=PATIENCE_SECONDS)
        assert sorted(worker.poll() is None for worker in cluster) == [False, True]

    assert (client.returncode, json.loads(output)["done"]) == (0, len(songs))
    for name, stems in songs.items():
        voice = ciss.decode(tmp_path / "coded" / f"{name}.ciss")["voice"][:, 0]
        assert np.std(voice - stems[1]) < np.std(voice) / 25
