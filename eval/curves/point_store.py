"""Measured points, each in a file of its own, so that an interrupted run loses at most one."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ciss.arrays import Floats
from eval.harness import measures
from eval.harness.songs import Coded, Song


@dataclass(frozen=True)
class EarModel:
    score: Callable[[Floats, Floats, int], float]
    module: str


EAR_MODELS = {
    "mos": EarModel(measures.mos, "zimtohrli"),
    "visqol": EarModel(measures.visqol, "visqol"),
}


@dataclass(frozen=True)
class Row:
    """One song through one system at one setting."""

    song: str
    system: str
    point: float
    rate_kbps: float
    scores: dict[str, float]  # "sdr", "worst_sdr", and any of `EAR_MODELS`


def score(song: Song, coded: Coded, ear_models: Iterable[str]) -> dict[str, float]:
    """Means over the stems. A silent stem has no SDR, so it counts for the rate alone."""
    pairs = [pair for pair in zip(song.stems, coded.stems, strict=True) if pair[0].any()]
    sdrs = [measures.sdr_db(*pair) for pair in pairs]
    scores = {"sdr": float(np.mean(sdrs)), "worst_sdr": min(sdrs)}
    for name in ear_models:
        scores[name] = float(
            np.mean([EAR_MODELS[name].score(*pair, song.rate_hz) for pair in pairs])
        )
    return scores


@dataclass(frozen=True)
class Store:
    folder: Path

    def get(self, song: str, system: str, point: float) -> Row | None:
        path = self._path(song, system, point)
        return _read(path) if path.exists() else None

    def put(self, row: Row) -> None:
        path = self._path(row.song, row.system, row.point)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps(asdict(row)))
        unfinished.replace(path)

    def rows(self, song: str, system: str) -> list[Row]:
        return sorted(map(_read, self._paths(song, system)), key=lambda row: row.point)

    def forget(self, song: str, system: str) -> None:
        for path in self._paths(song, system):
            path.unlink()

    def _path(self, song: str, system: str, point: float) -> Path:
        return self.folder / song / system / f"{point:g}.json"

    def _paths(self, song: str, system: str) -> list[Path]:
        return list((self.folder / song / system).glob("*.json"))


def _read(path: Path) -> Row:
    return Row(**json.loads(path.read_text()))
