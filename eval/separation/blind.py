"""Run the protocols of the three papers on separation with no known filters, on the corpus.

python -m eval.separation.blind CORPUS [blind] [framework] [examples] [cost]
"""

import argparse
import itertools
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ciss.arrays import Floats
from ciss.separate import separate
from ciss.separate.grid import Grid
from eval.harness.markdown import markdown_table, number
from eval.separation import rooms
from eval.separation.rooms import RATE_HZ, Layout

SECONDS = 10
PEER_ITERATIONS = 100
CLOSE = Layout(spacing_m=0.05)
# Those of the SiSEC task with real noise, which Duong et al. use.
IN_NOISE, SNR_RANGE_DB = Layout(spacing_m=0.086, distance_m=1), (-17, 12)

# Ozerov et al. 2012, table IV: speech and music panned, then speech in a simulated room at 1 m.
PUBLISHED_DB = {
    (1, False, False): (8.8, 17.2, 2.1),
    ("full", False, False): (8.9, 17.0, 2.7),
    (1, True, False): (10.5, 13.6, 2.5),
    ("full", True, False): (10.4, 13.0, 3.1),
    (1, False, True): (8.9, 18.6, 2.2),
    ("full", False, True): (8.7, 15.4, 2.6),
    (1, True, True): (10.5, 15.7, 2.9),
    ("full", True, True): (10.2, 13.8, 4.5),
}


def blind(corpus: Path) -> str:
    """Ozerov and Févotte 2010, with only the number of sources known."""
    cases = {
        "3 talkers, panned": talk(corpus, [3] * 6),
        "4 talkers, panned": talk(corpus, [4] * 3),
        "3 instruments, panned": music(corpus),
        "2 talkers, T60 0.25 s, 5 cm": talk(corpus, [2] * 3, 0.25, CLOSE),
        "3 talkers, T60 0.13 s, 1 m": talk(corpus, [3] * 3, 0.13),
        "3 talkers, T60 0.25 s, 1 m": talk(corpus, [3] * 3, 0.25),
        "3 talkers, T60 0.25 s, 5 cm": talk(corpus, [3] * 3, 0.25, CLOSE),
        "3 instruments, T60 0.25 s, 1 m": music(corpus, 0.25),
        "Songs as produced, 4 or 5 stems": produced(corpus),
    }
    methods = ours, partial(ours, rank=1), partial(ours, method="nmf-mu"), fastmnmf2, equal_shares
    rows = []
    for name, mixtures in cases.items():
        sdrs = np.array([[mean_sdr(images, method) for method in methods] for images in mixtures])
        figures = [sdrs[:, 0].mean(), sdrs[:, 0].min(), *sdrs[:, 1:].mean(axis=0)]
        rows.append([name, str(len(sdrs)), *map(number, figures)])
    header = ["Mix", "Mixes", "EM", "Its worst", "EM, rank 1", "MU", "FastMNMF2", "Mix / N"]
    return markdown_table(header, rows)


def framework(corpus: Path) -> str:
    """Ozerov et al. 2012, table IV."""
    columns = [
        ("instantaneous", (70, 500), list(talk(corpus, [3, 4, 3, 4]))),
        ("instantaneous", (40, 1400), list(music(corpus))),
        ("convolutive", (70, 500), list(talk(corpus, [3, 4, 3, 4], 0.25))),
    ]
    rows = []
    for (rank, harmonic, decaying), published in PUBLISHED_DB.items():
        row = [str(rank), "harmonic" if harmonic else "free", "decaying" if decaying else "free"]
        for (mixing, pitch_hz, mixtures), published_db in zip(columns, published, strict=True):
            layer = {"spectra": "harmonic", "pitch_hz": pitch_hz} if harmonic else {}
            layer |= {"decay_ms": 30} if decaying else {}
            source = {"mixing": mixing, "rank": rank, "excitation": layer}
            sdrs = [
                mean_sdr(images, partial(ours, model={"source": [source] * len(images)}))
                for images in mixtures
            ]
            row.append(f"{np.mean(sdrs):.1f} ({published_db})")
        rows.append(row)
    header = ["Rank", "Spectra", "Envelopes", "Panned speech", "Panned music", "Speech in a room"]
    return markdown_table(header, rows)


def examples(corpus: Path) -> str:
    """Duong et al. 2019, table I: the SDR of the speech."""
    results = []
    for images, talkers, noises in speech_in_noise(corpus):
        mix, taught = images.sum(axis=0), {"speech": talkers, "noise": noises}
        named = [
            ours(mix, 2, examples=taught),
            ours(mix, 2, examples=taught, method="generic-joint"),
            ours(mix, 2, examples={"speech": talkers}),
        ]
        # These cannot say which output is the speech, so the better one counts.
        unnamed = [
            ours(mix, 2, examples={"one": mix.T, "other": mix.T}),
            ours(mix, 2, mixing="convolutive"),
            fastmnmf2(mix, 2),
        ]
        candidates = [found[:1] for found in named] + unnamed + [[mix]]
        results.append([max(rooms.image_sdr(images[0], one) for one in c) for c in candidates])
    names = ["generic", "generic-joint", "generic, examples of speech only"]
    names += ["generic, the mix as its own example", "--sources 2", "FastMNMF2", "The mix"]
    sdrs = np.array(results)
    means = [part.mean(axis=0) for part in (sdrs, *np.split(sdrs, 3))]
    rows = [[name, *map(number, row)] for name, *row in zip(names, *means, strict=True)]
    return markdown_table(["Method", "All", "Low SNR", "Middle", "High SNR"], rows)


def cost(corpus: Path) -> str:
    """CPU time and peak memory of whole calls, training included, at two lengths."""
    images, talkers, noises = next(speech_in_noise(corpus))
    panned, room = (next(talk(corpus, [3], t60_s)).sum(axis=0) for t60_s in (0, 0.25))
    harmonic = {"source": [{"excitation": {"spectra": "harmonic"}}] * 3}
    jobs = {
        "--sources 3, panned": (panned, {"sources": 3}),
        "--sources 3, in a room": (room, {"sources": 3}),
        "--model, 3 harmonic sources": (panned, {"model": harmonic}),
        "--example, 7 examples": (images.sum(0), {"examples": {"a": talkers, "b": noises}}),
    }
    rows = []
    for name, (mix, options) in jobs.items():
        peaks_mb = []
        for repeats in (6, 12):
            tracemalloc.start()
            separate(np.tile(mix, repeats).T, rate_hz=RATE_HZ, iterations=2, **options)
            peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        started = time.process_time()
        separate(mix.T, rate_hz=RATE_HZ, **options)
        rows.append([name, number(time.process_time() - started), *(f"{p:.0f}" for p in peaks_mb)])
    return markdown_table(["Job", "CPU s for 10 s", "MB for 60 s", "MB for 120 s"], rows)


def talk(
    corpus: Path, counts: list[int], t60_s: float = 0, layout: Layout | None = None
) -> Iterator[Floats]:
    for seed, count in enumerate(counts):
        yield placed(rooms.talkers(corpus, count, SECONDS, seed), t60_s, seed, layout)


def music(corpus: Path, t60_s: float = 0) -> Iterator[Floats]:
    """The three loudest stems of every second song."""
    for seed, song in enumerate(sorted((corpus / "songs").iterdir())[::2]):
        yield placed(rooms.instruments(song, SECONDS, most=3), t60_s, seed, None)


def placed(dry: Floats, t60_s: float, seed: int, layout: Layout | None) -> Floats:
    return (
        rooms.reverberant(dry, t60_s, seed, layout) if t60_s else rooms.panned(dry, seed)
    ).images


def produced(corpus: Path) -> Iterator[Floats]:
    """Stereo stems as their producers placed them."""
    for song in ("mdb_hendrix", "mdb_rock", "musdb_falcon69"):
        stems = [rooms.read(path) for path in sorted((corpus / "songs" / song).glob("*.flac"))]
        yield np.array(stems)[..., : SECONDS * RATE_HZ]


def speech_in_noise(corpus: Path) -> Iterator[tuple[Floats, list[Floats], list[Floats]]]:
    """Nine pairs of images by rising SNR, each with examples of other talkers and other noises."""
    length = SECONDS * RATE_HZ
    noises = [rooms.read(path) for path in sorted((corpus / "noise").glob("*.flac"))]
    for seed, (snr_db, noise) in enumerate(
        zip(np.linspace(*SNR_RANGE_DB, 9), itertools.cycle(noises))
    ):
        talker, *others = rooms.talkers(corpus, 4, SECONDS, seed)
        speech = placed(talker[None], 0.25, seed, IN_NOISE)[0]
        start = np.random.default_rng(seed).integers(noise.shape[1] - length)
        heard = noise[:, start : start + length]
        heard = heard * speech.std() / heard.std() * 10 ** (-snr_db / 20)
        ends = (np.s_[:length], np.s_[-length:])
        unheard = [other.T[end] for other in noises if other is not noise for end in ends]
        yield np.array([speech, heard]), others, unheard


def ours(mix: Floats, sources: int, **options: Any) -> Floats:
    found = separate(mix.T, rate_hz=RATE_HZ, sources=sources, **options)
    return np.array([image.T for image in found.values()])


def fastmnmf2(mix: Floats, sources: int) -> Floats:
    """pyroomacoustics' FastMNMF2, from its own start."""
    from pyroomacoustics.bss import fastmnmf2

    grid = Grid.with_window(RATE_HZ, 128)
    spectra = grid.analyse(mix / mix.std()).astype(complex).transpose(1, 2, 0)
    np.random.seed(0)  # the only seed that it takes
    images = fastmnmf2(spectra, n_src=sources, n_iter=PEER_ITERATIONS, mic_index="all")
    return np.asarray(grid.synthesise(images.transpose(3, 0, 1, 2), mix.shape[1]) * mix.std())


def equal_shares(mix: Floats, sources: int) -> Floats:
    """No separation at all."""
    return np.array([mix / sources] * sources)


def mean_sdr(images: Floats, method: Callable[[Floats, int], Floats]) -> float:
    return float(rooms.best_sdrs(images, method(images.sum(axis=0), len(images))).mean())


def main() -> None:
    parts = {part.__name__: part for part in (blind, framework, examples, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            print(parts[name](arguments.corpus), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
