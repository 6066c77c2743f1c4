from functools import partial

import numpy as np
import pytest
import soundfile

from ciss.catalogue import song_tree, workers
from ciss.errors import CissError
from support.fragile_work import die_by_name

encode_song = partial(song_tree.encode_song, force=False, threads=1, options={"tune": "sdr"})
decode_song = partial(
    song_tree.decode_song,
    force=False,
    threads=1,
    mixes=None,
    file_format="wav",
    subtype=None,
    iterations=None,
)


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def write_song(folder, *, with_mix=False):
    folder.mkdir(parents=True)
    stems = np.random.default_rng(0).integers(-3000, 3000, (2, 8000), np.int16)
    sounds = {"bass": stems[0], "voice": stems[1]}
    if with_mix:
        sounds["mixture"] = stems[0] + stems[1]
    for name, sound in sounds.items():
        soundfile.write(folder / f"{name}.wav", sound, 8000)


def test_songs_are_found_at_any_depth_and_keep_their_place(tmp_path):
    touch(tmp_path, "a/x.wav", "b/c/v1.2/x.FLAC", "b/one.stem.mp4", "b/two.stem.m4a")
    touch(tmp_path, "art/cover.jpg", ".trash/x.wav", "coded/a.mix.flac")
    (tmp_path / "b" / "circle").symlink_to(tmp_path)
    tasks = song_tree.plan_encodes(tmp_path, tmp_path / "coded")
    assert [task.song for task in tasks] == ["a", "b/one", "b/two", "b/c/v1.2"]
    assert tasks[-1].output == tmp_path / "coded/b/c/v1.2.ciss"


def test_a_root_that_is_itself_a_song_is_named_after_its_folder(tmp_path):
    touch(tmp_path, "song/x.wav")
    [task] = song_tree.plan_encodes(tmp_path / "song", tmp_path / "coded")
    assert task.output == tmp_path / "coded" / "song.ciss"


def test_two_songs_never_share_an_output(tmp_path):
    touch(tmp_path, "in/a.stem.mp4", "in/a/x.wav")
    first, second = song_tree.plan_encodes(tmp_path / "in", tmp_path / "out")
    assert first.refusal is None
    assert "same output" in encode_song(second).error


@pytest.mark.parametrize(
    ("root", "output", "message"),
    [("none", "out", "not a folder"), ("art", "out", "holds no"), ("art", "art", "another output")],
)
def test_a_batch_with_nothing_to_do_is_refused(tmp_path, root, output, message):
    touch(tmp_path, "art/cover.jpg")
    with pytest.raises(CissError, match=message):
        song_tree.plan_encodes(tmp_path / root, tmp_path / output)


def test_only_a_whole_output_counts_as_finished_and_none_is_replaced_unasked(tmp_path):
    write_song(tmp_path / "in" / "a")
    [task] = song_tree.plan_encodes(tmp_path / "in", tmp_path / "out")
    assert [encode_song(task).status for _ in range(2)] == ["done", "skipped"]

    (tmp_path / "out" / "a.mix.flac").unlink()
    assert "lost its mix" in encode_song(task).error
    cut = task.output.read_bytes()[:-5]
    task.output.write_bytes(cut)
    assert "delete it" in encode_song(task).error
    assert task.output.read_bytes() == cut
    assert [encode_song(task, force=force).status for force in (True, False)] == ["done", "skipped"]


def test_a_songs_own_mix_is_found_in_the_tree_of_mixes(tmp_path):
    write_song(tmp_path / "in" / "album" / "a", with_mix=True)
    encode_song(*song_tree.plan_encodes(tmp_path / "in", tmp_path / "coded"))
    [task] = song_tree.plan_decodes(tmp_path / "coded", tmp_path / "out")
    assert "mixture.wav" in decode_song(task).error
    assert decode_song(task, mixes=tmp_path / "in").status == "done"
    assert sorted(path.name for path in task.output.iterdir()) == ["bass.wav", "voice.wav"]
    assert decode_song(task).status == "skipped"


def test_a_process_that_dies_costs_at_most_its_own_song(tmp_path):
    tasks = [
        song_tree.Task(song, tmp_path, tmp_path / song) for song in ("always", "once", "never")
    ]
    outcomes = {each.song: each for each in workers.in_processes(die_by_name, tasks, 1)}
    assert "died" in outcomes["always"].error
    assert (outcomes["once"].status, outcomes["never"].status) == ("done", "done")
