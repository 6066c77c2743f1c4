import numpy as np
import pytest
import scipy.signal
import soundfile
from click.testing import CliRunner

from ciss import CissError
from ciss.cli.restore import restore
from ciss.restore import inpaint

RATE_HZ = 8000
TIME_S = np.arange(round(0.9 * RATE_HZ))[:, None] / RATE_HZ
GAP, HOLE = (0.3, 0.6), slice(2400, 4800)


@pytest.fixture(scope="module")
def note():
    """A struck string, in a stereo room."""
    rng = np.random.default_rng(0)
    partials = np.arange(1, 7)
    dry = np.exp(-TIME_S * partials) * np.sin(2 * np.pi * 196.3 * partials * TIME_S) / partials
    room = rng.normal(size=(1600, 2)) * np.exp(-np.arange(1600) / 230)[:, None]
    wet = scipy.signal.fftconvolve(dry.sum(axis=1, keepdims=True), room, axes=0)[: len(dry)]
    return (0.5 * wet / np.abs(wet).max()).astype(np.float32)


def bridge(sound, gaps=(GAP,), **options):
    return inpaint(sound, rate_hz=RATE_HZ, gaps=gaps, method="hr-nmf", **options)


def snr_db(true, estimate):
    return 10 * np.log10(np.sum(true**2) / np.sum((true - estimate) ** 2))


def test_the_command_restores_the_middle_third_and_nothing_else(note, tmp_path):
    damaged = note.copy()
    damaged[HOLE] = 0.9
    soundfile.write(tmp_path / "in.wav", damaged, RATE_HZ, "FLOAT")
    paths = [str(tmp_path / "in.wav"), "-o", str(tmp_path / "out.wav")]
    result = CliRunner().invoke(
        restore, ["inpaint", *paths, "--method", "hr-nmf", "--gap", "0.3", "0.6"]
    )
    assert result.exit_code == 0, result.output
    restored, _ = soundfile.read(tmp_path / "out.wav", dtype="float32")
    assert snr_db(note[HOLE], restored[HOLE]) > 20
    np.testing.assert_array_equal(np.delete(restored, HOLE, 0), np.delete(note, HOLE, 0))


def test_a_band_is_replaced_and_the_rest_is_kept(note):
    swell = np.zeros_like(TIME_S)
    swell[HOLE, 0] = np.hanning(2400)
    beep, whistle = (0.3 * swell * np.sin(2 * np.pi * hz * TIME_S) for hz in (400, 2000))
    restored = bridge(note + beep + whistle, band_hz=(300, 700))
    assert snr_db((note + whistle)[HOLE], restored[HOLE]) > 25


def test_the_fill_joins_its_edges():
    rumble = scipy.signal.lfilter([0.01], [1, -0.99], np.random.default_rng(0).normal(size=7200))
    restored = bridge(rumble, iterations=3)[:, 0]
    assert np.abs(np.diff(restored)).max() <= np.abs(np.diff(rumble)).max() * 1.01


@pytest.mark.parametrize(
    "gaps", [[(0.8, 2.0)], [(0.45, 0.6), (0.3, 0.5)], [(0.4, 0.45), (0.46, 0.5), (0.7, 0.7001)]]
)
def test_gaps_may_overlap_crowd_or_reach_the_end(note, gaps):
    missing = np.any([(start <= TIME_S) & (stop > TIME_S) for start, stop in gaps], axis=0)
    restored = bridge(note * ~missing, gaps, iterations=5)
    assert snr_db(note * missing, restored * missing) > 10


def test_silence_stays_silent():
    assert not bridge(np.zeros((7200, 2))).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gaps": [(0.1, 4.5)]}, "too long"),
        ({"gaps": [(0.01, 1), (1.01, 2)]}, "too little intact sound"),
        ({"band_hz": (900, 200)}, "not a band"),
        ({"band_hz": (5000, 6000)}, "not a band"),
        ({"band_hz": (200, float("nan"))}, "not a band"),
        ({"iterations": 0}, "at least 1"),
        ({"mask": np.ones(40000)}, "no mask"),
        ({"method": "nmf", "band_hz": (200, 900)}, "only the method hr-nmf"),
        ({"method": "hrnmf"}, "must be nmf or hr-nmf"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(CissError, match=message):
        inpaint(np.zeros(40000), rate_hz=RATE_HZ, **{"gaps": [GAP], "method": "hr-nmf", **options})
