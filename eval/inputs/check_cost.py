"""What sorting a folder adds to an encode, in CPU time: python -m eval.inputs.check_cost FOLDER"""

import sys
import time
from collections.abc import Callable

import ciss
from ciss.audio.folders.gathering import gather_song


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(folder: str) -> None:
    sorting = cpu_seconds(lambda: gather_song(folder, threads=1))
    encoding = cpu_seconds(lambda: ciss.encode(folder, threads=1))
    print(f"opening and sorting take {sorting:.2f} s of {encoding:.1f} s: {sorting / encoding:.1%}")


if __name__ == "__main__":
    main(sys.argv[1])
