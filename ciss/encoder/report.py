"""What an encode returns. The fields are also the keys of `ciss encode --json`."""

from dataclasses import dataclass, field
from pathlib import Path

from ciss.arrays import Floats


@dataclass(frozen=True)
class StemReport:
    name: str
    path: Path | None
    rate_hz: int
    length: int
    channels: int
    subtype: str
    sdr_db: float | None  # as decoded; infinite if exact; None in mode cs


@dataclass(frozen=True)
class MixReport:
    path: Path | None
    summed: bool  # whether the encoder made the mix
    # Against the sum of the stems:
    delay_seconds: float
    gain_db: float
    match_db: float  # the mix over what the delayed, scaled sum leaves of it; infinite if nothing
    # The sum, (samples, channels), if the encoder made it and had no folder to write it to.
    samples: Floats | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class CarrierReport:
    """The sound file that holds the side data."""

    format: str  # its suffix: "opus"
    size_bytes: int
    mix_bitrate_kbps: float  # of all but the side data
    mix_copied: bool  # whether the given mix's audio was carried over untouched
    mix_gain_db: float  # below 0 if the mix was turned down, so as not to clip


@dataclass(frozen=True)
class EncodeReport:
    """What was encoded, how well, and where the bytes went."""

    path: Path | None
    mode: str
    tune: str | None
    effort: int | None
    seconds: float
    size_bytes: int
    bitrate_kbps: float  # per stem, of the whole file
    model_bytes: int
    residual_bytes: int
    container_bytes: int
    stems: tuple[StemReport, ...]
    mix: MixReport
    notes: tuple[str, ...]
    data: bytes = field(default=b"", repr=False)  # the file, if there is no `path`
    carrier: CarrierReport | None = None  # if there is one, the sizes above are the side data's
