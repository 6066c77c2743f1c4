"""The listener's copy of the mix, made to stand in for the encoder's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ciss.audio.matching.delay import USUAL_DELAY_SECONDS
from ciss.audio.matching.opus_bass import BassRestored, is_opus
from ciss.audio.matching.signature import Match
from ciss.audio.retiming import retimed
from ciss.audio.track import Track
from ciss.audio.views import conformed, resampled
from ciss.modes.copy_check import CopyCheck
from ciss_bitstream.header import Header

_NOTABLE_SECONDS = 0.1
_DECODERS_NOISE = 1e-4  # more than the decoders of one lossy file differ by
_FAINT_SHARE, _FAINTEST_POWER = 1e-4, 1e-8
_PASSBAND = 0.45  # of a copy's rate
_NOISE_IN_STEMS = 0.5  # signs weigh the treble, where a copy is worst, more than SDR does


@dataclass(frozen=True)
class MatchedMix:
    header: Header
    copy: Track  # as the listener has it
    match: Match  # of the copy, once that has the encoder's rate
    own: bool = False  # whether the copy came in one file with the side data

    @cached_property
    def original(self) -> Track:
        """The copy, with the rate, channels, length, level and timing of the encoder's mix."""
        track = at_rate_and_width(self.copy, self.header)
        if self.match.noise > _DECODERS_NOISE and is_opus(self.copy):
            track = BassRestored(track)
        return conformed(self.match.undone(track), track.channels, self.header.mix.length)

    @cached_property
    def other_alignments(self) -> tuple["MatchedMix", ...]:
        """Those of the parts that a cut or an insertion has moved."""
        delays = self.match.other_delays
        return tuple(replace(self, match=replace(self.match, delay_samples=d)) for d in delays)

    @property
    def is_trusted(self) -> bool:
        """Whether this is the lossy sound that the encoder had, through another decoder."""
        match = self.match
        if match.identical:  # the same decoder, so a segment's checksum fails only for damage
            return False
        as_coded = match.noise <= _DECODERS_NOISE and not (match.mismatches or match.drift)
        extra = self._held.stop - self.header.mix.length
        is_whole = max(self._held.start, abs(extra)) < _NOTABLE_SECONDS * self.header.mix.rate_hz
        return self.own and self.copy.stored_as == "LOSSY" and as_coded and is_whole

    @property
    def is_plain(self) -> bool:
        """Whether resampling, a gain and a short delay in whole samples are all that it needs."""
        delay = self.match.delay_samples
        is_near = abs(delay) <= USUAL_DELAY_SECONDS * self.header.mix.rate_hz
        return is_near and delay == round(delay) and not (self.match.drift or self.match.swapped)

    def as_in_copy(self, track: Track) -> Track:
        """A track that is in step with the encoder's mix, at the copy's timing and rate."""
        speed = 1 / (1 + self.match.drift)
        moved = retimed(track, -self.match.delay_samples * speed, speed - 1)
        return resampled(moved, self.copy.rate_hz)

    def to_timeline(self, span: range) -> range:
        """From samples of the encoder's mix."""
        header = self.header
        ends = (place * header.rate_hz // header.mix.rate_hz for place in (span.start, span.stop))
        return range(*(place - header.mix_delay for place in ends))

    def new_check(self) -> CopyCheck:
        # A copy that starts late may end as early. One that lacks more of the end has been cut.
        allowed = max(self.match.delay_samples, 0) + USUAL_DELAY_SECONDS * self.header.mix.rate_hz
        held, is_edit = self.to_timeline(self._held), bool(self.match.other_delays)
        is_cut = is_edit or self.header.mix.length - self._held.stop > allowed
        if is_cut:
            held = range(0 if is_edit else held.start, self.header.length)
        return CopyCheck(
            noise=self.match.noise,
            faint_power=max(_FAINT_SHARE * self.match.power, _FAINTEST_POWER),
            top_hz=_PASSBAND * self.copy.rate_hz,
            held=held,
            is_edit=is_edit,
            is_suspect=is_cut or self.match.identical or bool(self.match.mismatches),
        )

    def caveat(self, checks: Sequence[CopyCheck]) -> str:
        """The warning for a copy whose samples are not the encoder's, from the checks so far."""
        confusion = max((check.confusion for check in checks), default=0)
        error = _NOISE_IN_STEMS * self.match.noise + confusion
        if error > _DECODERS_NOISE * _NOISE_IN_STEMS:
            cost = f"to roughly {max(-10 * math.log10(error), 0):.0f} dB of SDR"
        else:
            cost = "little, as its error is 40 dB or more below the music"
        if any(self._gaps()):
            cost += ", and leaves them wrong where it lacks the mix"
        how = self.findings(is_mono=any(check.mono for check in checks))
        return (
            f"{self.copy.label}: differs from the mix that the encoder had{how}; "
            f"this copy limits the quality of the stems {cost}"
        )

    def findings(self, *, is_mono: bool = False) -> str:
        """What sets the copy apart, in brackets after a space; or nothing."""
        found = [*self._changes(is_mono=is_mono), *self._gaps()]
        return f" ({', '.join(found)})" if found else ""

    def _changes(self, *, is_mono: bool) -> Iterator[str]:
        copy, match, record = self.copy, self.match, self.header.mix
        if copy.stored_as == "LOSSY":
            yield "lossy"
        elif match.noise:
            yield "transcoded or processed"
        if copy.rate_hz != record.rate_hz:
            yield f"resampled to {copy.rate_hz} Hz"
        if is_mono or copy.channels == 1 < record.channels:
            yield "mono"
        elif copy.channels != record.channels:
            yield f"{copy.channels} channels in place of {record.channels}"
        if match.swapped:
            yield "left and right swapped"
        if match.gain < 0:
            yield "inverted"
        if abs(match.gain) not in (0, 1):
            louder_db = -20 * math.log10(abs(match.gain))
            yield f"{abs(louder_db):.2f} dB {'louder' if louder_db > 0 else 'quieter'}"
        if delay := round(match.delay_samples, 2):
            size = f"{abs(delay):.2f}".removesuffix(".00") + " samples"
            if abs(delay) >= _NOTABLE_SECONDS * record.rate_hz:
                size = f"{abs(delay) / record.rate_hz:.2f} s"
            yield f"{size} {'late' if delay > 0 else 'early'}"
        if match.drift:
            pace = "slow" if match.drift > 0 else "fast"
            yield f"drifts: {round(abs(match.drift) * 1e6, 1):g} ppm {pace}"

    def _gaps(self) -> Iterator[str]:
        record, held = self.header.mix, self._held
        for start, stop in ((0, held.start), (held.stop, record.length)):
            if stop - start >= _NOTABLE_SECONDS * record.rate_hz:
                yield f"lacks {start / record.rate_hz:.2f} to {stop / record.rate_hz:.2f} s"

    @property
    def _held(self) -> range:
        """Where the copy starts and stops, in samples of the encoder's mix."""
        length = self.copy.length * self.header.mix.rate_hz / self.copy.rate_hz
        ends = ((end - self.match.delay_samples) / (1 + self.match.drift) for end in (0, length))
        return range(*map(round, ends))


def at_rate_and_width(copy: Track, header: Header) -> Track:
    track = resampled(copy, header.mix.rate_hz)
    return conformed(track, header.mix.channels, track.length)
