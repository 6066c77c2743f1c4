"""The encoder's options, checked before any work is done."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ciss.arguments import is_finite_number, require_choice
from ciss.errors import CissError
from ciss_bitstream.container import TUNES
from ciss_bitstream.header import LOSSY_MODES
from ciss_bitstream.references import MAX_NEEDED

DEFAULT_BITRATE = 32
DEFAULT_TUNE = "listen"
DEFAULT_EFFORT = 5
MAX_EFFORT = 9
DEFAULT_REPEATS = 4

# Above any rate that exact stems could need, and above what float32 samples can resolve.
_MAX_BITRATE = 1e6
_MAX_SDR_DB = 120


@dataclass(frozen=True)
class Options:
    mode: str
    bitrate: float | None  # kbit/s per stem; None when the settings alone decide the size
    settings: dict[str, Any]  # the fields of the mode's Settings


def check_options(
    *,
    mode: str,
    bitrate: float | None,
    sdr: float | None,
    tune: str,
    effort: int,
    repeats: int | None,
    density: float | None,
    depth: int | None,
    lossless: bool = False,
) -> Options:
    require_choice("mode", mode, LOSSY_MODES)
    require_choice("tune", tune, TUNES)
    if not isinstance(effort, Integral) or not 1 <= effort <= MAX_EFFORT:
        raise CissError(f"effort must be a whole number from 1 to {MAX_EFFORT}, not {effort!r}")
    if repeats is not None and not (isinstance(repeats, Integral) and 0 <= repeats <= MAX_NEEDED):
        raise CissError(f"repeats must be a whole number from 0 to {MAX_NEEDED}, not {repeats!r}")
    if lossless:
        _refuse_beside_lossless(
            bitrate=bitrate is not None,
            sdr=sdr is not None,
            tune=tune != DEFAULT_TUNE,
            repeats=bool(repeats),
            mode=mode != "main",
            density=density is not None,
            depth=depth is not None,
        )
        return Options("lossless", None, {"effort": int(effort)})
    if repeats and mode != "main":
        raise CissError("repeats is an option of the main mode")
    _require_positive("bitrate", bitrate, _MAX_BITRATE)
    _require_positive("sdr", sdr, _MAX_SDR_DB)
    _require_positive("density", density, 1)

    settings: dict[str, Any]
    if mode == "main":
        if density is not None or depth is not None:
            raise CissError("density and depth are options of mode cs")
        if bitrate is not None and sdr is not None:
            raise CissError("give bitrate or sdr, not both")
        if repeats is None:
            repeats = DEFAULT_REPEATS if effort > 1 else 0  # the search would double its time
        settings = {"tune": tune, "effort": int(effort), "repeats": int(repeats), "sdr_db": sdr}
        size_is_decided = sdr is not None
    else:
        if sdr is not None:
            raise CissError("mode cs takes no sdr, because its encoder cannot know the SDR")
        if (tune, effort) != (DEFAULT_TUNE, DEFAULT_EFFORT):
            raise CissError("tune and effort are options of the main mode")
        settings = {"density": density, "depth": depth}
        size_is_decided = density is not None and depth is not None
        if size_is_decided and bitrate is not None:
            raise CissError("give at most two of bitrate, density and depth")
    if bitrate is None and not size_is_decided:
        bitrate = DEFAULT_BITRATE
    return Options(mode, None if bitrate is None else float(bitrate), settings)


def _refuse_beside_lossless(**is_given: bool) -> None:
    if names := [name for name, given in is_given.items() if given]:
        raise CissError(f"lossless keeps every sample, so it takes no {' and no '.join(names)}")


def _require_positive(name: str, value: float | None, most: float) -> None:
    if value is not None and not (is_finite_number(value) and 0 < value <= most):
        raise CissError(f"{name} must be above 0 and at most {most:.0f}, not {value!r}")
