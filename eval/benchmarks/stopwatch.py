"""The cost of a whole process, on Linux and macOS.

A child's peak memory starts at its parent's, so commands are launched by this file run as a bare
script. Its own 12 MiB or so are the least that it can report.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

_RSS_BYTES = 1 if sys.platform == "darwin" else 1024
_VECTOR_UNITS = {"avx512f": "AVX-512", "avx2": "AVX2"}


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mib: float
    messages: str = ""  # what the command wrote to standard error


def timed(*command: object, environment: Mapping[str, str] | None = None) -> Cost:
    result = subprocess.run(
        [sys.executable, "-I", "-S", __file__, *map(str, command)],
        env={**os.environ, **(environment or {})},
        capture_output=True,
        text=True,
        check=False,
    )
    if result.returncode:
        raise ChildProcessError(f"{' '.join(map(str, command))} failed: {result.stderr.strip()}")
    wall_s, cpu_s, peak_mib = map(float, result.stdout.split())
    return Cost(wall_s, cpu_s, peak_mib, result.stderr)


def in_turn(costs: Iterable[Cost]) -> Cost:
    """Of commands run one after another."""
    wall_s, cpu_s, peak_mib, _ = zip(*costs, strict=True)
    return Cost(sum(wall_s), sum(cpu_s), max(peak_mib))


def typical(costs: Iterable[Cost]) -> Cost:
    """Of one command run several times: the median times, and the highest peak."""
    wall_s, cpu_s, peak_mib, _ = zip(*costs, strict=True)
    return Cost(statistics.median(wall_s), statistics.median(cpu_s), max(peak_mib))


def processor_name() -> str:
    """With its cores, and the widest vectors that it has."""
    if sys.platform == "darwin":
        name = subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True)
        return f"{os.cpu_count()} cores of {name.strip()}"
    with open("/proc/cpuinfo") as file:  # noqa: PTH123
        facts = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in file)}
    flags = facts.get("flags", "").split()
    name = facts.get("model name", os.uname().machine)
    details = [f"{key} {facts[key]}" for key in ("cpu family", "model") if key in facts]
    details += [wide for flag, wide in _VECTOR_UNITS.items() if flag in flags][:1]
    return f"{len(os.sched_getaffinity(0))} cores of {name} ({', '.join(details)})"


def _launch(command: list[str]) -> int:
    discard_output = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    start = time.perf_counter()
    child = os.posix_spawnp(command[0], command, os.environ, file_actions=discard_output)
    _, status, usage = os.wait4(child, 0)
    wall_s = time.perf_counter() - start
    print(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _RSS_BYTES / 2**20)
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(_launch(sys.argv[1:]))
