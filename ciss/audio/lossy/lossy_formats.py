"""The lossy formats that can be written, and what each can hold. Needs no numpy."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ciss.arguments import is_finite_number
from ciss.audio.names import printable
from ciss.errors import CissError

INSTALL_HINT = "pip install 'ciss-codec[mp4]'"

_CD_RATE_HZ, _STUDIO_RATE_HZ = 44100, 48000
_USUAL_RATES_HZ = (32000, _CD_RATE_HZ, _STUDIO_RATE_HZ)  # those that every player takes


@dataclass(frozen=True)
class LossyFormat:
    codec: str
    default_kbps: int  # this and the next two are for each channel; mono's default is stereo's
    least_kbps: int
    most_kbps: int
    most_channels: int = 8
    rates_hz: tuple[int, ...] = _USUAL_RATES_HZ

    def rate_for(self, rate_hz: int) -> int:
        """The rate at which sound of this rate is coded."""
        if rate_hz in self.rates_hz:
            return rate_hz
        is_cd_family = rate_hz % (_CD_RATE_HZ // 4) == 0 and _CD_RATE_HZ in self.rates_hz
        return _CD_RATE_HZ if is_cd_family else _STUDIO_RATE_HZ

    def checked_kbps(self, kbps: float | None, channels: int, path: Path) -> float:
        """The bit rate of all channels together, once it is certain that `path` can be written."""
        if self is AAC:
            require_pyav(path)
        if channels > self.most_channels:
            raise CissError(
                f"{printable(path)}: {self.codec} holds at most {self.most_channels} channels, "
                f"not {channels}"
            )
        if kbps is None:
            return self.default_kbps * max(channels, 2)
        # MP3's limits are those of its frames, however many channels they hold.
        least, most = (
            n * (2 if self is MP3 else channels) for n in (self.least_kbps, self.most_kbps)
        )
        if not (is_finite_number(kbps) and least <= kbps <= most):
            raise CissError(
                f"{printable(path)}: the bit rate of {self.codec} must be from {least} to {most} "
                f"kbit/s for this sound, not {kbps!r}"
            )
        return kbps


OPUS = LossyFormat("Opus", 64, 6, 256, rates_hz=(_STUDIO_RATE_HZ,))
MP3 = LossyFormat("MP3", 96, 16, 160, most_channels=2)
AAC = LossyFormat("AAC", 96, 16, 192)
VORBIS = LossyFormat("Vorbis", 80, 32, 250)

LOSSY_FORMATS = {".opus": OPUS, ".mp3": MP3, ".m4a": AAC, ".ogg": VORBIS}


def require_pyav(path: Path) -> None:
    if find_spec("av") is None:
        raise CissError(f"{printable(path)}: writing MP4 needs PyAV: {INSTALL_HINT}")
