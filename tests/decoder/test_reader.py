import multiprocessing
import os
import pickle
from unittest import mock

import numpy as np
import pytest
import soundfile

import ciss
from ciss.modes import ntf
from support.small_songs import LENGTH, RATE_HZ, assert_same_stems, encode, lay_out_song, tone


def sliced(stems, start, stop):
    return {name: samples[start:stop] for name, samples in stems.items()}


def joined(blocks):
    blocks = list(blocks)
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def test_seek_tell_and_read_work_as_in_soundfile(coded):
    with ciss.open(coded.data, coded.mix) as reader:
        assert (reader.names, reader.rate_hz, reader.length) == (tuple(coded.stems), 8000, LENGTH)
        assert reader.seek(9000) == 9000
        assert_same_stems(reader.read(100), sliced(coded.decoded, 9000, 9100))
        assert reader.seek(-9000, os.SEEK_CUR) == reader.tell() == 100
        assert_same_stems(reader.read(), sliced(coded.decoded, 100, None))
        assert reader.read(5)["bass"].shape == (0, 2)
        with pytest.raises(ciss.CissError, match="no position 15001"):
            reader.seek(1, os.SEEK_END)
    with pytest.raises(ciss.CissError, match="closed"):
        reader.read()


def test_blocks_decode_each_segment_once_and_may_be_written_to(coded):
    with mock.patch.object(ntf, "decode_segment", wraps=ntf.decode_segment) as spy:
        reader = ciss.open(coded.data, coded.mix)
        reader.read(1000)["bass"][:] = 0
        reader.seek(0)
        assert_same_stems(joined(reader.blocks(777)), coded.decoded)
    assert spy.call_count == 4


def test_blocks_of_unlike_stems_join_into_the_whole(tmp_path):
    soundfile.write(tmp_path / "low.wav", tone(110, length=9001, pans=[1]), RATE_HZ)
    soundfile.write(tmp_path / "high.wav", tone(330, length=6000, rate_hz=11025), 11025)
    path = encode(tmp_path, tmp_path / "out" / "song.ciss").path
    reader = ciss.open(path)
    assert [(stem.rate_hz, stem.length) for stem in reader.stems] == [(11025, 6000), (8000, 9001)]
    assert_same_stems(joined(reader.blocks(1001)), ciss.decode(path))


def test_a_pickled_reader_is_small_and_goes_on_from_its_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_song(tmp_path)
    reader = ciss.open("song.ciss", stems=["keys"])
    reader.read(5000)
    pickled = pickle.dumps(reader)
    monkeypatch.chdir(tmp_path.parent)
    assert len(pickled) < 2000
    assert_same_stems(pickle.loads(pickled).read(), reader.read())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_reader_that_has_used_threads_works_on_both_sides_of_a_fork(coded):
    reader = ciss.open(coded.data, coded.mix, threads=2)
    reader.read(5000)

    def read_the_rest():
        assert_same_stems(reader.read(), sliced(coded.decoded, 5000, None))

    child = multiprocessing.get_context("fork").Process(target=read_the_rest, daemon=True)
    child.start()
    read_the_rest()
    child.join(60)
    assert child.exitcode == 0
