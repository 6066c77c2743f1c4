"""The systems that the rate-distortion script compares."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import ciss
from eval.baselines import peers, wiener_filters
from eval.baselines.published import ciss_ntf
from eval.harness.songs import Coded, Song

ORACLE = "oracle-wiener"

_RATES_KBPS = (2, 4, 8, 16, 32, 64)
_OPUS_KBPS = (6, 8, 12, 20, 32, 64)
_AAC_KBPS = (8, 32, 64)


@dataclass(frozen=True)
class System:
    label: str
    code: Callable[[Song, float], Coded]
    points: tuple[float, ...]
    points_are_kbps: bool = True
    family: str = ""  # systems of one family share work, and so run in one process
    programs: tuple[str, ...] = ()
    modules: tuple[str, ...] = ()

    def missing(self) -> list[str]:
        """The programs and Python modules that it needs and that are not installed."""
        return [name for name in self.programs if not shutil.which(name)] + [
            name for name in self.modules if not find_spec(name)
        ]


def encode_ciss(song: Song, kbps: float, mix: Any, **options: Any) -> bytes:
    stems = {str(index): stem for index, stem in enumerate(song.stems)}
    report = ciss.encode(stems, mix=mix, rate_hz=song.rate_hz, bitrate=kbps, threads=1, **options)
    return bytes(report.data)


def decode_ciss(data: bytes, mix: Any) -> Coded:
    return Coded(len(data), np.stack(list(ciss.decode(data, mix, threads=1).values())))


def _ciss(song: Song, kbps: float, **options: Any) -> Coded:
    return decode_ciss(encode_ciss(song, kbps, song.mix, **options), song.mix)


def _peer(
    name: str, label: str, codec: peers.Codec, points: tuple[float, ...], programs: tuple[str, ...]
) -> dict[str, System]:
    variant = partial(System, points=points, family=name, programs=programs)
    return {
        name: variant(label, partial(peers.alone, codec)),
        f"{name}-corrected": variant(f"{label}, corrected", partial(peers.corrected, codec)),
    }


SYSTEMS = {
    "ciss-listen": System("ciss", partial(_ciss, tune="listen"), _RATES_KBPS),
    "ciss-sdr": System("ciss --tune sdr", partial(_ciss, tune="sdr"), _RATES_KBPS),
    "ciss-sdr-9": System(
        "ciss --tune sdr --effort 9", partial(_ciss, tune="sdr", effort=9), _RATES_KBPS
    ),
    "ciss-cs": System("ciss --mode cs", partial(_ciss, mode="cs"), (4, 16)),
    "published-mdct": System("CISS-NTF, MDCT", partial(ciss_ntf, transform="mdct"), _RATES_KBPS),
    "published-stft": System(
        "CISS-NTF, STFT", partial(ciss_ntf, transform="stft"), _RATES_KBPS, family="stft"
    ),
    # Points are components for each stem.
    "wiener-ntf": System(
        "Wiener-NTF", wiener_filters.wiener_ntf, (2, 4, 10), points_are_kbps=False, family="stft"
    ),
    # Points are JPEG qualities.
    "wiener-jpeg": System(
        "Wiener-JPEG",
        wiener_filters.wiener_jpeg,
        (1, 5, 20, 70),
        points_are_kbps=False,
        modules=("PIL",),
    ),
    ORACLE: System("Oracle Wiener", wiener_filters.oracle_wiener, (0,), points_are_kbps=False),
    **_peer("opus", "Opus", peers.opus, _OPUS_KBPS, peers.OPUS_PROGRAMS),
    **_peer("aac", "AAC", peers.aac, _AAC_KBPS, ("ffmpeg",)),
}
