"""The rate-distortion results as a CSV file and as Markdown tables."""

import csv
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eval.curves.interpolation import Curve, bd_rate, mean_at, song_curves
from eval.curves.point_store import Row
from eval.curves.systems import ORACLE, SYSTEMS
from eval.harness.markdown import markdown_table, number

TABLE_RATES_KBPS = (4, 8, 16, 32)
_SONG_RATE_KBPS = 16
_SONG_SYSTEMS = ("ciss-listen", "ciss-sdr", "published-mdct", "opus", "opus-corrected")


@dataclass(frozen=True)
class Score:
    title: str
    form: str
    anchors: tuple[str, ...] = ()  # the systems against which BD-rates are given


SCORES = {
    "sdr": Score("SDR, dB", ".1f", ("published-mdct", "opus-corrected")),
    "worst_sdr": Score("SDR of the worst stem, dB", ".1f"),
    "delta_sdr": Score("δSDR over oracle Wiener filtering, dB", "+.1f"),
    "mos": Score("MOS by Zimtohrli (a model of hearing)", ".2f", ("opus",)),
    "visqol": Score("MOS by ViSQOL (a model of hearing)", ".2f", ("opus",)),
}

# The curves that a reference file may hold, and the system and score that each one checks
_REFERENCE_CURVES = {
    "paper_sdr": ("published-mdct", "sdr"),
    "opus_sdr": ("opus", "sdr"),
    "opus_mos": ("opus", "mos"),
    "opus_corrected_sdr": ("opus-corrected", "sdr"),
    "opus_corrected_mos": ("opus-corrected", "mos"),
}


def with_delta_sdr(rows: Sequence[Row]) -> list[Row]:
    """Add the paper's δSDR (section IV-B3)."""
    oracles = {row.song: row.scores["sdr"] for row in rows if row.system == ORACLE}
    deltas = [row.scores["sdr"] - oracles.get(row.song, math.nan) for row in rows]
    return [
        replace(row, scores=row.scores | {"delta_sdr": delta})
        for row, delta in zip(rows, deltas, strict=True)
    ]


def oracle_mean(rows: Sequence[Row], songs: Sequence[str], score: str) -> float:
    values = {row.song: row.scores.get(score, math.nan) for row in rows if row.system == ORACLE}
    return float(np.mean([values.get(song, math.nan) for song in songs]))


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(["song", "system", "point", "rate_kbps", *SCORES])
        for row in rows:
            scores = [f"{row.scores[name]:.3f}" if name in row.scores else "" for name in SCORES]
            song = _never_a_formula(row.song)
            writer.writerow([song, row.system, f"{row.point:g}", f"{row.rate_kbps:.3f}", *scores])


def markdown_report(rows: Sequence[Row], songs: Sequence[str], reference: Path | None) -> str:
    sections = [
        "# Rate and distortion",
        f"Means over stems, then over {len(songs)} song{'s' * (len(songs) > 1)}. "
        "Columns are kbit/s per stem. A BD-rate is the change in rate at equal quality. "
        "A dash: some song's curve does not reach there.",
    ]
    for name, score in SCORES.items():
        if any(name in row.scores for row in rows):
            sections += [f"## {score.title}", *_mean_tables(rows, songs, name)]
    for name in ("sdr", "mos"):
        sections += _song_table(rows, songs, name)
    if reference is not None:
        sections += ["## Against the reference", _reference_table(rows, songs, reference)]
    return "\n\n".join(sections) + "\n"


def _mean_tables(rows: Sequence[Row], songs: Sequence[str], name: str) -> Iterator[str]:
    score = SCORES[name]
    curves = {system: song_curves(rows, songs, system, name) for system in SYSTEMS}
    curves = {system: each for system, each in curves.items() if any(c.points for c in each)}
    anchors = [anchor for anchor in score.anchors if anchor in curves]
    header = ["System", *map(str, TABLE_RATES_KBPS)]
    header += [f"BD-rate against {SYSTEMS[anchor].label}" for anchor in anchors]
    lines = [
        [
            SYSTEMS[system].label,
            *(number(mean_at(each, rate), score.form) for rate in TABLE_RATES_KBPS),
            *(number(bd_rate(each, curves[anchor]), "+.0%") for anchor in anchors),
        ]
        for system, each in curves.items()
    ]
    yield markdown_table(header, lines)
    oracle = oracle_mean(rows, songs, name)
    if name != "delta_sdr" and not math.isnan(oracle):
        yield f"Oracle Wiener filtering: {number(oracle, score.form)}."


def _song_table(rows: Sequence[Row], songs: Sequence[str], name: str) -> Iterator[str]:
    columns = {}
    for system in _SONG_SYSTEMS:
        values = [curve.at(_SONG_RATE_KBPS) for curve in song_curves(rows, songs, system, name)]
        if not np.isnan(values).all():
            columns[SYSTEMS[system].label] = [number(value, SCORES[name].form) for value in values]
    if columns and len(songs) > 1:
        yield f"## {SCORES[name].title}: each song at {_SONG_RATE_KBPS} kbit/s per stem"
        yield markdown_table(["Song", *columns], zip(songs, *columns.values(), strict=True))


def _reference_table(rows: Sequence[Row], songs: Sequence[str], reference: Path) -> str:
    document = json.loads(reference.read_text())
    lines = []
    for key, (system, name) in _REFERENCE_CURVES.items():
        ours = song_curves(rows, songs, system, name)
        theirs = [Curve.through(document.get(song, {}).get(key, [])) for song in songs]
        cells = [
            " / ".join(number(mean_at(curves, rate), ".2f") for curves in (ours, theirs))
            for rate in TABLE_RATES_KBPS
        ]
        lines.append([key, *cells])
    return markdown_table(["Measured / reference", *map(str, TABLE_RATES_KBPS)], lines)


def _never_a_formula(text: str) -> str:
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
