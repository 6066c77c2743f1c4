"""Run the protocols of the three papers on known filters and long holes, on the corpus.

python -m eval.separation.known_filters CORPUS [lasso] [variational] [filters] [speed] [hole]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.ndimage
from threadpoolctl import threadpool_limits

from ciss import CissWarning
from ciss.arrays import Floats
from ciss.restore import inpaint
from ciss.separate.ctf_lasso import separate_ctf_lasso
from ciss.separate.flexible import condition, em_step
from ciss.separate.grid import FLOOR, Grid, mean_power, unit_power
from ciss.separate.spatial import SpatialModel
from ciss.separate.spec import LayerSpec, SourceSpec
from ciss.separate.spectral import random_model
from ciss.separate.variational import separate_variational
from eval.separation import rooms
from eval.separation.rooms import RATE_HZ, Layout, Mixture

# Li et al.'s room and directions, with two bare microphones where they had a dummy head.
TALKERS = Layout((8, 5, 3), (4, 1, 1.5), spacing_m=0.18, distance_m=1, widest_degrees=90)
# Leglaive et al.'s distances and directions. They do not give the room.
BAND = Layout((8, 5, 3), (4, 1.5, 1.5), spacing_m=1, distance_m=2, widest_degrees=45)
PUBLISHED_LASSO_DB = {3: 9.4, 4: 5.9, 5: 4.5}
COMPONENTS, WINDOW_MS, ORACLE_ITERATIONS = 10, 128.0, 100

# Model-labelled from spectrograms: held notes and chords, from the attack to the next one.
NOTES = [
    ("piano chord", "songs/megami_dance/piano", 2.0, 2.9),
    ("second piano chord", "songs/megami_dance/piano", 9.37, 10.27),
    ("long bass note", "songs/megami_dance/bass", 3.72, 4.97),
    ("electric bass", "songs/mdbraw_country1/02_electric_bass", 5.9, 6.5),
    ("second electric bass", "songs/mdb_hendrix/02_electric_bass", 1.17, 2.05),
    ("electric guitar chord", "scale/mdbraw_britpop/04_clean_electric_guitar", 1.2, 2.45),
    ("acoustic guitar", "songs/mdbraw_country1/03_acoustic_guitar", 11.15, 12.0),
    ("trumpet", "solo/trumpet", 2.55, 3.05),
    ("singer", "solo/singing_vocadito", 4.95, 5.45),
]


def lasso(corpus: Path) -> None:
    """Li et al. 2017, table 2."""
    row("Talkers", "T60 s", "Lasso dB", "worst", "published", "CPU s")
    for count, published_db in PUBLISHED_LASSO_DB.items():
        results = []
        for seed in range(10):
            room = talking(corpus, count, seed)
            started = time.process_time()
            dry = separate_ctf_lasso(room.mix, room.filters, rate_hz=RATE_HZ)
            seconds = time.process_time() - started
            results.append((room.t60_s, dry_sdr(room, dry), seconds))
        t60_s, sdr_db, seconds = np.mean(results, axis=0)
        row(
            count,
            f"{t60_s:.2f}",
            sdr_db,
            np.min(results, axis=0)[1],
            published_db,
            f"{seconds:.2f}",
        )


def variational(corpus: Path) -> None:
    """Leglaive et al. 2017, table 1, last row: the SDR of the images, from oracle starts."""
    row("Song", "T60 s", "Narrow-band EM dB", "Variational EM dB", "Lasso, no oracle")
    results = []
    for seed, song in enumerate(sorted((corpus / "songs").iterdir())):
        room = rooms.reverberant(rooms.instruments(song, 8), 0.512, seed, BAND)
        exact = separate_variational(
            room.mix,
            room.filters,
            rate_hz=RATE_HZ,
            iterations=ORACLE_ITERATIONS,
            windows_ms=(WINDOW_MS,),
            components=COMPONENTS,
            oracle=room.dry,
        )
        sparse = separate_ctf_lasso(room.mix, room.filters, rate_hz=RATE_HZ)
        images = [narrow_band_em(room), *(rooms.convolve(d, room.filters) for d in (exact, sparse))]
        results.append([np.mean(list(map(rooms.image_sdr, room.images, each))) for each in images])
        row(song.name, f"{room.t60_s:.2f}", *results[-1])
    row("mean", "", *np.mean(results, axis=0))
    row("published", "0.51", 6.3, 11.8, "")


def filters(corpus: Path) -> None:
    """Both methods as a user runs them: three talkers, with exact and with mismeasured filters."""
    row("Filter error", "Lasso dB", "Variational EM dB")
    for error_db in (-np.inf, -15):
        results = []
        for seed in range(4):
            room = talking(corpus, 3, seed)
            given = mismeasured(room.filters, error_db, seed)
            methods = separate_ctf_lasso, separate_variational
            results.append([dry_sdr(room, f(room.mix, given, rate_hz=RATE_HZ)) for f in methods])
        row(f"{error_db} dB", *np.mean(results, axis=0))


def speed(corpus: Path) -> None:
    """One variational iteration on 28 s of three sources, as Leglaive et al. time it."""
    dry = np.tile(rooms.talkers(corpus, 3, 14, seed=0), 2)
    room, times = rooms.reverberant(dry, 0.512, 0, BAND), []
    separate_variational(
        room.mix,
        room.filters,
        rate_hz=RATE_HZ,
        iterations=4,
        progress=lambda _: times.append(time.process_time()),
        windows_ms=(WINDOW_MS,),
        components=COMPONENTS,
    )
    row("CPU s an iteration", "published")
    row(f"{np.diff(times).mean():.2f}", 111)


def hole(corpus: Path) -> None:
    """Badeau and Plumbley 2013, section 4: the SNR in a note's middle third, over three rooms."""
    row("Note", "Hole s", "NMF dB", "HR-NMF dB")
    results = []
    for name, path, start_s, stop_s in NOTES:
        sound = rooms.read(corpus / f"{path}.flac").mean(axis=0)
        note = sound[round(start_s * RATE_HZ) : round(stop_s * RATE_HZ)]
        results.append(hole_snrs(note))
        row(name, f"{(stop_s - start_s) / 3:.2f}", *results[-1])
    row("mean", "", *np.mean(results, axis=0))
    row("synthetic piano C3", "0.42", *hole_snrs(piano_note()))


def hole_snrs(note: Floats) -> Floats:
    inside = np.s_[len(note) // 3 : 2 * len(note) // 3]
    gaps = [(inside.start / RATE_HZ, inside.stop / RATE_HZ)]
    snrs = []
    for seed in range(3):
        true = rooms.reverberant(note[None], 0.25, 20 + seed).mix.T
        damaged = true.copy()
        damaged[inside] = 0
        with warnings.catch_warnings(action="ignore", category=CissWarning):
            fills = [
                inpaint(damaged, rate_hz=RATE_HZ, gaps=gaps, method=m) for m in ("nmf", "hr-nmf")
            ]
        snrs.append([rooms.image_sdr(true[inside], fill[inside]) for fill in fills])
    return np.asarray(np.mean(snrs, axis=0))


def piano_note() -> Floats:
    """The paper's note, synthesised: two stiff strings slightly apart, and a hammer's knock."""
    rng = np.random.default_rng(0)
    time_s = np.arange(round(1.25 * RATE_HZ)) / RATE_HZ
    partials = np.arange(1, 30)[:, None, None]
    hz = 130.8 * partials * np.sqrt(1 + 1e-4 * partials**2) * np.array([[0.9995], [1.0005]])
    waves = np.sin(2 * np.pi * (hz * time_s + rng.random(hz.shape)))
    strings = np.sum(waves * np.exp(-time_s * (1 + 0.3 * partials)) / partials, axis=(0, 1))
    return np.asarray(0.05 * (strings + rng.normal(size=len(time_s)) * np.exp(-60 * time_s)))


def narrow_band_em(room: Mixture) -> Floats:
    """The images by Ozerov and Févotte's EM, started from the true sources and filters."""
    grid, rng = Grid.with_window(RATE_HZ, WINDOW_MS), np.random.default_rng(0)
    mix, level = unit_power(room.mix)
    spectra = grid.analyse(mix)
    source = SourceSpec("source", (LayerSpec(components=COMPONENTS),))
    spectral = [random_model(source, grid, spectra.shape[1], rng) for _ in room.dry]
    for model, power in zip(spectral, np.abs(grid.analyse(room.dry / level)) ** 2, strict=True):
        for _ in range(50):
            model.fit(power + FLOOR)
    responses = np.fft.rfft(room.filters, 2 * grid.hop)
    spatial = [SpatialModel(response, instantaneous=False) for response in responses]
    bin_power = mean_power(spectra).mean(axis=0, dtype=float)
    for share in np.geomspace(1e-2, 1e-4, ORACLE_ITERATIONS):
        noise = share * bin_power + FLOOR
        em_step(spectra, spectral, spatial, noise)
    posterior = condition(spectra, spectral, spatial, noise)
    images = [grid.synthesise(posterior.image(j), mix.shape[1]) for j in range(len(spatial))]
    return np.array(images) * level


def talking(corpus: Path, count: int, seed: int) -> Mixture:
    return rooms.reverberant(rooms.talkers(corpus, count, 4, seed), 0.5, seed, TALKERS)


def mismeasured(true: Floats, error_db: float, seed: int) -> Floats:
    """Filters with added noise that follows their own envelope."""
    envelope = np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(true**2, RATE_HZ // 100)))
    noise = np.random.default_rng(seed).normal(size=true.shape)
    return np.asarray(true + 10 ** (error_db / 20) * envelope * noise)


def dry_sdr(room: Mixture, dry: Floats) -> float:
    return float(np.mean(list(map(rooms.source_sdr, room.dry, dry))))


def row(*cells: object) -> None:
    texts = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def main() -> None:
    experiments: dict[str, Callable[[Path], None]] = {
        run.__name__: run for run in (lasso, variational, filters, speed, hole)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("experiments", nargs="*", help="which to run; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(experiments):
        parser.error(f"no such experiment: {', '.join(sorted(unknown))}")
    print("The published figures come from other recordings and rooms.")
    with threadpool_limits(1):
        for name in arguments.experiments or experiments:
            print(f"\n{experiments[name].__doc__}\n")
            experiments[name](arguments.corpus)


if __name__ == "__main__":
    main()
