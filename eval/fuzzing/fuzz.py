"""Feed forged files to all that reads .ciss. Each must give a finite result or a CissError.

    NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=results/jit python -m eval.fuzzing.fuzz results/faults

A case depends on its number alone, so `--first N --minutes 0` repeats case N.
"""

import argparse
import faulthandler
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from random import Random

import numpy as np
import soundfile

import ciss
from ciss.decoder.ciss_file import CissFile
from ciss.decoder.decoding import Decoder
from ciss.decoder.stem_files import export_stems
from ciss.inspection.description import describe
from ciss.inspection.verification import verify
from ciss.modes.ntf import inspect_segment
from ciss.modes.timeline import layout_of
from eval.fuzzing.forged_carriers import check_embedding
from eval.fuzzing.forgeries import Case, forge, lossless_case, valid_cases

_MEMORY_BYTES = 3 << 30
_CPU_SECONDS = 20
_STUCK_SECONDS = 600  # compiled code hears no signal, so this ends the whole run


def read_every_way(case: Case, random: Random) -> bool:
    """Whether the file decodes. Any exception or foreign warning is a fault."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ciss.CissWarning)
        _accepts(describe, case.data)
        decodes = _accepts(_decode, case, random)
        other = random.choice((_verify, _inspect, partial(_salvage, random=random)))
        _accepts(other, case)
        if case.mix is None:
            _accepts(ciss.extract, case.data)
            check_embedding(case.data, random)
    return decodes


def _accepts(read: Callable[..., object], *arguments: object) -> bool:
    try:
        read(*arguments)
    except ciss.CissError as error:
        if not str(error).isprintable():
            raise AssertionError("the message is not one printable line") from error
        return False
    return True


def _decode(case: Case, random: Random) -> None:
    iterations = random.choice((0, 1, 1, 2, None))
    stems = ciss.decode(case.data, case.mix, iterations=iterations, threads=1)
    assert all(np.isfinite(stem).all() for stem in stems.values()), "a stem is not finite"


def _verify(case: Case) -> None:
    verify(case.data, case.mix, threads=1)


def _inspect(case: Case) -> None:
    file = CissFile(case.data)
    for index in range(file.header.segment_count if file.header.mode == "main" else 0):
        with file.naming_faults(index):
            payload = file.container.segment(index).payload
            seen = inspect_segment(layout_of(file.header), index, payload)
        assert np.isfinite(seen.variance).all(), "a variance is not finite"
        assert np.isfinite(seen.residual_bits).all(), "a share of the bits is not finite"


def _salvage(case: Case, random: Random) -> None:
    decoder = Decoder(case.data, case.mix, salvage=True, iterations=0, threads=1)
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root, "parent", "stems")
        folder.parent.mkdir()
        report = export_stems(decoder, folder, file_format=random.choice(("wav", "flac")))
        written = {path for path in Path(root).rglob("*") if path.is_file()}
        assert written == {folder / stem.path.name for stem in report.stems}, "a file is astray"
        for path in written:
            assert np.isfinite(soundfile.read(path)[0]).all(), "a written stem is not finite"


def _out_of_time(*_: object) -> None:
    raise RuntimeError(f"the case took more than {_CPU_SECONDS} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", type=Path, help="folder for the first file of each fault")
    parser.add_argument("--minutes", type=float, default=20, help="of CPU time")
    parser.add_argument("--first", type=int, default=0, help="number of the first case")
    parser.add_argument("--carriers", action="store_true", help="forge nothing but carriers")
    parser.add_argument("--lossless", action="store_true", help="forge only lossless files")
    options = parser.parse_args()
    options.faults.mkdir(parents=True, exist_ok=True)
    valid = [lossless_case(Random(n)) for n in range(9)] if options.lossless else valid_cases()
    for case in valid:  # compiles the decoders before the clock starts
        read_every_way(case, Random(0))
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    signal.signal(signal.SIGPROF, _out_of_time)
    stops: list[int] = []  # Ctrl-C ends the run after its case, with the summary
    signal.signal(signal.SIGINT, lambda number, _: stops.append(number))
    faulthandler.enable()
    tally, faults, start = Counter[str](), Counter[str](), time.process_time()
    for number in count(options.first):
        (options.faults / "latest").write_text(f"{number}\n")  # names the case after a crash
        random = Random(number)
        if options.lossless:
            kind, case = "lossless", lossless_case(random)
        else:
            kind, case = forge(random, [] if options.carriers else valid)
        faulthandler.dump_traceback_later(_STUCK_SECONDS, exit=True)
        signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)
        try:
            tally[f"{kind}: {'decoded' if read_every_way(case, random) else 'refused'}"] += 1
        except BaseException as error:  # a Rust panic is no Exception
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
            faults[fault] += 1
            if faults[fault] == 1:
                (options.faults / f"{number}.ciss").write_bytes(case.data)
                print(f"case {number}, {kind}: {traceback.format_exc()}", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        if stops or time.process_time() - start >= 60 * options.minutes:
            break
    for outcome, cases in sorted((tally + faults).items()):
        print(f"{cases:8} {outcome}")
    minutes = (time.process_time() - start) / 60
    print(f"{faults.total()} faults in {(tally + faults).total()} cases, {minutes:.1f} CPU minutes")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
