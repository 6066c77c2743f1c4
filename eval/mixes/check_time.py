"""The share of the CPU time that goes on checking the mix."""

import pkgutil
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import click

import ciss
from eval.harness.markdown import markdown_table, number
from eval.harness.runner import errors_in_words
from eval.mixes.lossy_copies import transcode

_CHECKS = (
    "ciss.encoder.aligned_song.fit_mix",
    "ciss.encoder.file_head.make_timing",
    "ciss.modes.ntf.search.analysis.guarded",
    "ciss.decoder.mix_lookup._match",
    "ciss.modes.ntf.copy_evidence.CopyJudge.__init__",
    "ciss.modes.ntf.copy_evidence.CopyJudge.take_mix",
    "ciss.modes.ntf.copy_evidence.CopyJudge.take_stems",
    "ciss.audio.matching.opus_bass._add_integral",
)


def cpu_seconds(job: Callable[[], object]) -> tuple[float, float]:
    """Of the whole job, and of the checks within it."""
    spent, depth = 0.0, 0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any, **options: Any) -> Any:
            nonlocal spent, depth
            start, depth = time.process_time(), depth + 1
            result = function(*arguments, **options)
            depth -= 1
            spent += 0 if depth else time.process_time() - start
            return result

        return run

    with ExitStack() as stack:
        for name in _CHECKS:
            stack.enter_context(mock.patch(name, timed(pkgutil.resolve_name(name))))
        start = time.process_time()
        job()
        return time.process_time() - start, spent


@click.command()
@click.argument("stems", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(stems: Path) -> None:
    """Time the song in the folder STEMS on one thread. Run it twice: the first run may compile."""
    warnings.simplefilter("ignore", ciss.CissWarning)
    with errors_in_words(), tempfile.TemporaryDirectory() as folder:
        coded, again = Path(folder, "song.ciss"), Path(folder, "again.ciss")
        times = {"Encode": cpu_seconds(partial(ciss.encode, stems, coded, threads=1))}
        [mix] = Path(folder).glob("song.mix.*")
        copy = transcode(mix, ".opus", 128)
        jobs: dict[str, Callable[..., object]] = {
            "Encode against Opus": partial(ciss.encode, stems, again, mix=copy),
            "Decode": partial(ciss.decode, coded, mix),
            "Decode with Opus": partial(ciss.decode, coded, copy),
        }
        times |= {name: cpu_seconds(partial(job, threads=1)) for name, job in jobs.items()}
    rows = [
        [name, number(whole), number(checks, ".2f"), f"{checks / (whole - checks):.0%}"]
        for name, (whole, checks) in times.items()
    ]
    click.echo(markdown_table(["Job", "CPU seconds", "Of which checks", "Added"], rows))


if __name__ == "__main__":
    main()
