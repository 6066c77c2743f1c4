"""A mix taken apart: each stem as it sounds there, and the rest. The parts sum to the mix."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import accumulate, zip_longest
from threading import Lock

import numpy as np

from ciss.arrays import Floats
from ciss.audio.arranging import arranged, channels_of
from ciss.audio.names import printable
from ciss.audio.speakers import speaker_map, speakers_in
from ciss.audio.track import Track
from ciss.audio.views import resampled, shifted
from ciss.decoder.decoding import Decoder
from ciss.decoder.model_probes import stems_not_in_mix
from ciss.mixing.stem_images import fit_images
from ciss.parallel import single_threaded_blas

_BLOCK_SECONDS = 5.5  # long enough to fit filters on, short enough to follow a moving fader
_OVERLAPS_PER_BLOCK = 32


class Parts:
    """Blocks on the mix's own clock, computed when asked for, from any thread.

    `stems` holds the channels of all stems side by side, aligned with `mix` and at its rate.
    `unmutable` names those that the mix does not contain.
    """

    def __init__(
        self,
        mix: Track,
        stems: Track,
        names: Sequence[str],
        stem_channels: Sequence[int],
        unmutable: Sequence[str] = (),
        speaker_masks: Sequence[int | None] = (),
    ) -> None:
        self.mix, self.names = mix, tuple(names)
        self.unmutable = tuple(unmutable)
        self.block_length = 1 << round(np.log2(_BLOCK_SECONDS * mix.rate_hz))
        self.block_count = -(-mix.length // self.block_length)
        self._stems, self._stem_channels = stems, stem_channels
        speakers = speakers_in(mix.channels, mix.speaker_mask)
        self.channel_maps = [  # for each stem: (channels of the mix, its own)
            speaker_map(*stem, speakers) for stem in zip_longest(stem_channels, speaker_masks)
        ]
        self._overlap = self.block_length // _OVERLAPS_PER_BLOCK
        self._lock = Lock()
        self._fitted = lru_cache(maxsize=4)(self._fit)

    def mute_caveat(self, names: Collection[str]) -> str | None:
        """The warning for changing these stems, if the mix does not contain one of them."""
        absent = ", ".join(name for name in self.unmutable if name in names)
        cause = f"does not contain {absent}, so a mute cannot take that out, nor a solo play it"
        return f"{self.mix.label}: {printable(cause)}" if absent else None

    def read_mix(self, index: int) -> Floats:
        """A block of the untouched mix: (samples, channels)."""
        start = index * self.block_length
        return self.mix.read(start, min(start + self.block_length, self.mix.length))

    def block(self, index: int) -> Floats:
        """(stems + 1, channels, samples), with the rest of the mix last."""
        with self._lock:
            earlier = self._fitted(index - 1) if index else None
            current = self._fitted(index)
        mix = self.read_mix(index).T
        parts = np.empty((len(self.names) + 1, *mix.shape), np.float32)
        images = parts[:-1]
        images[:] = current[..., : mix.shape[1]]
        if earlier is not None:
            # Each block has filters of its own, and a sudden change between them would click.
            head = images[..., : self._overlap]
            tail = earlier[..., self.block_length :][..., : head.shape[-1]]
            head += (tail - head) * np.linspace(1, 0, self._overlap)[: head.shape[-1]]
        parts[-1] = mix - images.sum(axis=0)
        return parts

    def _fit(self, index: int) -> Floats:
        """The images from a block's start to an overlap past its end."""
        # A filter needs sound on both sides of the samples that are kept.
        start = index * self.block_length - self._overlap
        stop = min(start + self.block_length + 3 * self._overlap, self.mix.length)
        channels = self._stems.read(start, stop).T
        with single_threaded_blas():
            stems = [
                matrix @ stem
                for matrix, stem in zip(
                    self.channel_maps,
                    np.split(channels, np.cumsum(self._stem_channels)[:-1]),
                    strict=True,
                )
            ]
            mix = np.ascontiguousarray(self.mix.read(start, stop).T)
            return fit_images(np.stack(stems), mix, self.mix.rate_hz)[..., self._overlap :]


def decoded_parts(decoder: Decoder) -> Parts:
    """The parts of the listener's copy of the mix, whose rate and timing may be its own."""
    header, mix = decoder.header, decoder.mix
    in_original = resampled(shifted(decoder.channels, header.mix_delay), header.mix.rate_hz)
    in_copy = mix.as_in_copy(in_original)
    stems = decoder.file.stems
    if mix.match.swapped:
        ends = accumulate(stem.channels for stem in stems)
        order = [
            end - stem.channels + (channel ^ 1 if channel < 2 <= stem.channels else channel)
            for stem, end in zip(stems, ends, strict=True)
            for channel in range(stem.channels)
        ]
        in_copy = arranged(channels_of(in_copy, order), in_copy.name)
    names, channels = [stem.name for stem in stems], [stem.channels for stem in stems]
    masks = [stem.speaker_mask for stem in stems]
    return Parts(mix.copy, in_copy, names, channels, stems_not_in_mix(decoder.file), masks)
