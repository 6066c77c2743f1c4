"""The speeds that ciss is held to: on the long song beside Opus, and beside an earlier release."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from statistics import mean

import soundfile

from eval.benchmarks.installs import Install
from eval.benchmarks.stopwatch import Cost, in_turn, timed, typical
from eval.harness import measures
from eval.harness.markdown import markdown_table

_OPUS_KBPS = 64
_HEARD_EXCERPTS = 3  # spread over the song
_FIRST_EXCERPT = """
import sys, time, ciss
reader = ciss.open(sys.argv[1])
reader.seek(int(float(sys.argv[2]) * reader.length))
wall, cpu = time.perf_counter(), time.process_time()
reader.read(5 * reader.rate_hz)
print(time.perf_counter() - wall, time.process_time() - cpu, file=sys.stderr)
"""
_EXCERPT_PLACES = (0.2, 0.35, 0.5, 0.65, 0.8)
# Options of `ciss encode`. The first release has no repeats, and takes the first two alone.
_SETTINGS = {"--effort 1": ("--effort", 1), "default": (), "--repeats 0": ("--repeats", 0)}
# What is timed, and which of its times counts.
_AGAINST_OPUS = (
    ("encode, --effort 1", "cpu_s"),
    ("encode, default", "wall_s"),
    ("encode, --repeats 0", "wall_s"),
    ("decode, default", "cpu_s"),
    ("decode, --repeats 0", "cpu_s"),
)
_ALONE = (
    "decode a 12 s song, second run",
    "first 5 s excerpt from a new reader, default",
    "first 5 s excerpt from a new reader, --repeats 0",
    "encode and decode a 12 s song, first run less second",
)

Costs = dict[str, Cost]


def target_tables(song: Path, short_song: Path, baseline: Path | None, runs: int) -> str:
    """`baseline` is the folder of an earlier release, which takes turns with this one."""
    folders = {"ciss": Path(__file__).parents[2]} | ({"baseline": baseline} if baseline else {})
    with tempfile.TemporaryDirectory(dir=song.parent) as name:
        work = Path(name)
        installs = {key: Install(path.resolve(), work / key) for key, path in folders.items()}
        samples: dict[str, dict[str, list[Cost]]] = defaultdict(lambda: defaultdict(list))
        for run in range(runs):
            for job, cost in zip(("encode", "decode"), opus_round_trip(song), strict=True):
                samples["Opus"][job].append(cost)
            for key, install in installs.items():
                settings = [*_SETTINGS][: 2 if key == "baseline" else None]
                for job, cost in _one_run(install, song, short_song, settings, is_first=not run):
                    samples[key][job].append(cost)
        quality = [[key, *_effort_1_quality(each, song)] for key, each in installs.items()]
    costs = {key: {job: typical(each) for job, each in own.items()} for key, own in samples.items()}
    tables = [
        _table_against_opus(costs.pop("Opus"), costs),
        _table_alone(costs),
        markdown_table(["--effort 1", "Bytes", "SDR, dB", "MOS"], quality),
    ]
    return "\n\n".join(tables)


def opus_round_trip(song: Path) -> tuple[Cost, Cost]:
    """Of one stem after another."""
    with tempfile.TemporaryDirectory(dir=song.parent) as folder:
        files = {stem: Path(folder, f"{stem.stem}.opus") for stem in sorted(song.glob("*.wav"))}
        encode = in_turn(
            timed("opusenc", "--quiet", "--bitrate", _OPUS_KBPS, *pair) for pair in files.items()
        )
        decode = in_turn(
            timed("opusdec", "--quiet", file, file.with_suffix(".wav")) for file in files.values()
        )
    return encode, decode


def _one_run(
    install: Install, song: Path, short_song: Path, settings: list[str], *, is_first: bool
) -> Iterator[tuple[str, Cost]]:
    """What takes long is timed in the first run alone. Files are kept beside the cache."""
    short, stems = install.cache / "short.ciss", install.cache / "stems"
    encode, decode = ("encode", short_song, "-o", short), ("decode", short, "-o", stems)
    if is_first:
        cold, warm = (in_turn([install.once(*encode), install.once(*decode)]) for _ in range(2))
        yield _ALONE[3], Cost(cold.wall_s - warm.wall_s, cold.cpu_s - warm.cpu_s, cold.peak_mib)
    for _ in range(3):
        yield _ALONE[0], install.warm(*decode)
    for setting in settings:
        file = _file(install, setting)
        if is_first or setting == "--effort 1":
            yield (
                f"encode, {setting}",
                install.warm("encode", song, "-o", file, *_SETTINGS[setting]),
            )
        if setting != "--effort 1":
            yield f"decode, {setting}", install.warm("decode", file, "-o", stems)
            for place in _EXCERPT_PLACES if is_first else ():
                wall_s, cpu_s = install.python("-c", _FIRST_EXCERPT, file, place).messages.split()
                job = f"first 5 s excerpt from a new reader, {setting}"
                yield job, Cost(float(wall_s), float(cpu_s), 0)


def _file(install: Install, setting: str) -> Path:
    return install.cache / f"{setting.strip('-')}.ciss"


def _effort_1_quality(install: Install, song: Path) -> list[str]:
    file, folder = _file(install, "--effort 1"), install.cache / "stems"
    install.once("decode", file, "-o", folder)
    sdrs, scores = [], []
    for path in song.glob("*.wav"):
        stem, rate_hz = soundfile.read(path, dtype="float32")
        decoded, _ = soundfile.read(folder / path.name, dtype="float32")
        sdrs.append(measures.sdr_db(stem, decoded))
        for part in range(1, _HEARD_EXCERPTS + 1) if find_spec("zimtohrli") else ():
            start = len(stem) * part // (_HEARD_EXCERPTS + 1)
            scores.append(measures.mos(stem[start:], decoded[start:], rate_hz))
    score = f"{mean(scores):.3f}" if scores else "needs zimtohrli"
    return [str(file.stat().st_size), f"{mean(sdrs):.2f}", score]


def _table_against_opus(opus: Costs, costs: dict[str, Costs]) -> str:
    rows = []
    for job, kind in _AGAINST_OPUS:
        peer_s = getattr(opus[job.partition(",")[0]], kind)
        cells = [_cell(own, job, kind, peer_s) for own in costs.values()]
        rows.append([job, "CPU" if kind == "cpu_s" else "wall", f"{peer_s:.2f}", *cells])
    header = [f"{key}, s (over Opus)" for key in costs]
    return markdown_table(["The long song", "Time", "Opus, s", *header], rows)


def _table_alone(costs: dict[str, Costs]) -> str:
    rows = []
    for job in _ALONE:
        earlier = costs.get("baseline", {}).get(job.replace("--repeats 0", "default"))
        for kind, name in (("wall_s", "wall"), ("cpu_s", "CPU")):
            peer_s = getattr(earlier, kind) if earlier else None
            peer = [f"{peer_s:.2f}"] if earlier else []
            rows.append([job, name, *peer, _cell(costs["ciss"], job, kind, peer_s)])
    header = ["baseline, s", "ciss, s (over baseline)"] if "baseline" in costs else ["ciss, s"]
    return markdown_table(["Job", "Time", *header], rows)


def _cell(costs: Costs, job: str, kind: str, peer_s: float | None) -> str:
    if job not in costs:
        return ""
    seconds = getattr(costs[job], kind)
    return f"{seconds:.2f} ({seconds / peer_s:.2f})" if peer_s else f"{seconds:.2f}"
