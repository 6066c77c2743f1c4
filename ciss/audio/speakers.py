"""What a track's channels mean. A mask is WAV's: a bit for each speaker, in the channels' order."""

from collections.abc import Iterable, Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track, channel_map

# Front, back, side and top; left, right and centre. FLC is "front, left of centre".
SPEAKERS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)
NO_SPEAKERS = 0  # the channels are a recorder's tracks, or ambisonics

# Mono, stereo, 3.0, quadraphonic, 5.0, 5.1, 6.1 and 7.1, as in FLAC.
_USUAL_MASKS = {1: 0x4, 2: 0x3, 3: 0x7, 4: 0x33, 5: 0x37, 6: 0x3F, 7: 0x70F, 8: 0x63F}
# Programs disagree on whether a single pair of surround speakers is at the back or the side.
_SURROUND_ALIASES = {"SL": "BL", "SR": "BR", "BL": "SL", "BR": "SR"}
_HALF_POWER = 0.5**0.5


def mask_of(speakers: Iterable[str]) -> int:
    return sum(1 << SPEAKERS.index(speaker) for speaker in set(speakers))


def full_mask(channels: int, mask: int | None) -> int:
    """The mask, with the usual one for so many channels in place of None."""
    return _USUAL_MASKS.get(channels, NO_SPEAKERS) if mask is None else mask


def stated_mask(channels: int, mask: int) -> int | None:
    """A file's mask as a track keeps it: without spare bits, and None for plain mono or stereo."""
    mask = mask_of(filter(None, speakers_in(channels, mask)))
    # Many programs leave the mask of mono or stereo empty, or call mono "front left".
    is_plain = channels <= 2 and mask in (NO_SPEAKERS, mask_of(["FL"]), _USUAL_MASKS[channels])
    return None if is_plain else mask


def speakers_in(channels: int, mask: int | None) -> tuple[str, ...]:
    """Each channel's speaker, or "" for a channel that has none."""
    mask = full_mask(channels, mask)
    named = [speaker for bit, speaker in enumerate(SPEAKERS) if mask >> bit & 1]
    return (*named, *[""] * channels)[:channels]


def wav_order(speakers: Sequence[str]) -> list[int]:
    """The channels of these speakers, in the order in which WAV has them."""
    return sorted(range(len(speakers)), key=lambda channel: SPEAKERS.index(speakers[channel]))


def speaker_map(channels: int, mask: int | None, target: Sequence[str]) -> Floats:
    """The matrix, (target, channels), by which a track enters a sum for the `target` speakers.

    In surround, stated speakers go to their own. All else goes by `channel_map`.
    """
    own = speakers_in(channels, mask)
    places = [_place_among(speaker, own, target) for speaker in own]
    if not mask or len(target) <= 2 or None in places:
        return channel_map(channels, len(target))
    return np.eye(len(target), dtype=np.float32)[:, np.array(places)]


def stereo_fold(speakers: Sequence[str]) -> Floats:
    """The matrix, (2, channels), by which every channel is heard on two speakers.

    The gains are those of ITU-R BS.775. The LFE, which that leaves out, counts as a centre.
    """
    if len(speakers) <= 2:
        return channel_map(len(speakers), 2)
    gains = {"FL": (1.0, 0.0), "FR": (0.0, 1.0), "FLC": (1.0, 0.0), "FRC": (0.0, 1.0)}
    sides = {"L": (_HALF_POWER, 0.0), "R": (0.0, _HALF_POWER)}
    centre = (_HALF_POWER, _HALF_POWER)
    columns = [gains.get(speaker, sides.get(speaker[-1:], centre)) for speaker in speakers]
    return np.array(columns, np.float32).T


def mask_of_sum(tracks: Sequence[Track]) -> int | None:
    """The speakers of the widest track, and in surround any more that the others state."""
    widest = max(tracks, key=lambda track: (track.channels, bool(track.speaker_mask)))
    if widest.channels <= 2:
        return None
    common = list(speakers_in(widest.channels, widest.speaker_mask))
    for track in tracks:
        own = speakers_in(track.channels, track.speaker_mask or NO_SPEAKERS)
        common += [each for each in own if each and _place_among(each, own, common) is None]
    is_widened = all(common) and widest.channels < len(common) <= max(_USUAL_MASKS)
    return mask_of(common) if is_widened else widest.speaker_mask


def on_speakers(tracks: Sequence[Track], mix: Track | None) -> list[Track]:
    """Views to be added channel by channel, for the speakers of `mix` or else of their sum."""
    mask = mix.speaker_mask if mix else mask_of_sum(tracks)
    channels = mix.channels if mix else max((mask or 0).bit_count(), *(t.channels for t in tracks))
    views = []
    for track in tracks:
        matrix = speaker_map(track.channels, track.speaker_mask, speakers_in(channels, mask))
        is_plain = np.array_equal(matrix, channel_map(track.channels, channels))
        views.append(track if is_plain else _Routed(track, matrix))
    return views


def _place_among(speaker: str, own: Sequence[str], target: Sequence[str]) -> int | None:
    alias = _SURROUND_ALIASES.get(speaker)
    for name in (speaker, None if alias in own else alias):
        if name and name in target:
            return target.index(name)
    return None


class _Routed(Track):
    def __init__(self, source: Track, matrix: Floats) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz,
            channels=len(matrix),
            length=source.length,
            subtype=source.subtype,
        )
        self._source, self._places = source, matrix.argmax(axis=0)

    def _fill(self, out: Floats, start: int) -> None:
        out[:, self._places] = self._source.read(start, start + len(out))
