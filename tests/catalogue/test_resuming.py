"""A batch that is stopped, and one that goes on from what a crash left."""

import os
from multiprocessing.process import BaseProcess

from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.catalogue import song_tree, workers
from support.fragile_work import write_for_ever
from support.small_songs import files_in, lay_out_song

DECODING = {"mixes": None, "file_format": "wav", "subtype": None, "iterations": None}


def test_workers_clear_up_without_a_signal_which_windows_lacks(tmp_path, monkeypatch):
    monkeypatch.delattr(BaseProcess, "terminate")
    tasks = [song_tree.Task(song, tmp_path, tmp_path / song) for song in ("endless", "quick")]
    outcomes = workers.in_processes(write_for_ever, tasks, 2)
    assert next(outcomes).song == "quick"
    assert [path.suffix for path in tmp_path.iterdir()] == [".part"]
    outcomes.close()
    assert files_in(tmp_path) == {}


def test_empty_and_missing_stems_are_decoded_again_and_damaged_ones_refused(tmp_path):
    task = song_tree.Task("song", lay_out_song(tmp_path), tmp_path / "out")

    def resume():
        return song_tree.decode_song(task, force=False, threads=1, **DECODING)

    assert resume().status == "done"
    whole = files_in(task.output)
    (task.output / "bass.wav").write_bytes(b"")
    (task.output / "keys.wav").unlink()
    assert [resume().status, resume().status] == ["done", "skipped"]
    assert files_in(task.output) == whole

    (task.output / "voice.wav").write_bytes(whole["voice.wav"][:1000])
    assert "voice.wav" in resume().error
    assert (task.output / "voice.wav").stat().st_size == 1000


def test_an_empty_summed_mix_is_not_finished_work(tmp_path):
    task = song_tree.Task("song", tmp_path / "song", lay_out_song(tmp_path))
    (tmp_path / "song.mix.flac").write_bytes(b"")
    assert "lost its mix" in song_tree.encode_song(task, force=False, threads=1, options={}).error


def test_a_file_is_on_the_disk_before_it_has_its_name(tmp_path, monkeypatch):
    path, synced = tmp_path / "notes", []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file), path.exists())))
    with StagedOutputs() as outputs:
        outputs.write_bytes(path, b"12345")
    (file, was_named), (folder, is_named) = synced
    assert (file.st_ino, file.st_size, was_named) == (path.stat().st_ino, 5, False)
    assert (folder.st_ino, is_named) == (tmp_path.stat().st_ino, True)
