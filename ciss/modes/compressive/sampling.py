"""The encoder: pick samples, quantise them, and entropy-code them (figure 6)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ciss.arrays import Floats
from ciss.modes.compressive.lanes import Lanes, lanes_of, sampled_span
from ciss.modes.compressive.places import sample_times
from ciss.modes.compressive.preview import channel_power, survey
from ciss.modes.compressive.sample_budget import Allocation, shares
from ciss.modes.compressive.sample_payload import (
    BLOCK,
    Channel,
    Payload,
    Relation,
    pack_payload,
    side_bytes,
    storable,
)
from ciss.modes.compressive.settings import Settings
from ciss.modes.contract import CodedSegment, Job
from ciss.parallel import ordered_map

_TRIAL_BLOCKS = 128
_MOST_ATTEMPTS = 12


@dataclass(frozen=True)
class _Segment:
    index: int
    stems: Sequence[Floats]  # each (samples, channels), with the margins
    lanes: Lanes
    power: Floats  # (channels,)

    def pick(self, channel: int, count: int) -> Floats:
        stem = self.lanes.stem[channel]
        times = sample_times(len(self.stems[stem]), count, self.index, channel)
        row = self.lanes.rotations[stem][self.lanes.place[channel]]
        return np.asarray(self.stems[stem].take(times, axis=0) @ row)


def encode_segments(job: Job, settings: Settings) -> Iterator[CodedSegment]:
    """In order: what one segment leaves of its part of the budget goes to those after it."""
    lanes, count = lanes_of(job.layout), job.layout.segment_count
    song = survey(job, lanes)
    usual_power = song.power.mean(axis=0)
    usual_levels = _stem_levels(usual_power, lanes)
    demands = [
        shares(power, usual_levels, lanes, relations, settings).sum()
        for power, relations in zip(song.power, song.relations, strict=True)
    ]
    budget = job.payload_budget_bytes
    for segment in ordered_map(partial(_read, job, lanes), range(count), job.threads):
        later = slice(segment.index + 1, None)
        relations = song.relations[segment.index]
        # The survey can miss a sparse stem.
        levels = _stem_levels(np.maximum(usual_power, segment.power / count), lanes)
        allocation = _allocate(segment, levels, relations, job, settings)
        code = partial(_code, segment, allocation, relations)
        if budget is None or not allocation.shares.any():
            payload = code(0.0)
        else:
            limit = budget - int(song.power[later].any(axis=1).sum()) * side_bytes(job.layout)
            demand = allocation.shares.sum()
            target = limit * demand / (demand + sum(demands[later]))
            payload = _fit(code, allocation, target, limit)
        if budget is not None:
            budget -= len(payload)
        yield CodedSegment(segment.index, payload, model_bytes=0)


def _read(job: Job, lanes: Lanes, index: int) -> _Segment:
    stems = [stem.read(*sampled_span(job.layout, index)) for stem in job.stems]
    power = np.concatenate(list(map(channel_power, stems, lanes.rotations)))
    return _Segment(index, stems, lanes, power)


def _stem_levels(power: Floats, lanes: Lanes) -> Floats:
    """For each channel, the power of its stem's loudest one."""
    levels = np.zeros(len(lanes.rotations))
    np.maximum.at(levels, lanes.stem, power)
    return levels[lanes.stem]


def _allocate(
    segment: _Segment, levels: Floats, relations: Sequence[Relation], job: Job, settings: Settings
) -> Allocation:
    length = len(segment.stems[0])
    count = min(_TRIAL_BLOCKS * BLOCK, length)
    trial = np.array([segment.pick(channel, count) for channel in range(len(levels))], float)
    return Allocation(
        settings=settings,
        rate_hz=job.layout.rate_hz,
        stems=len(job.stems),
        length=length,
        shares=shares(segment.power, levels, segment.lanes, relations, settings),
        levels=levels,
        power=segment.power,
        block_power=np.mean(trial.reshape(len(trial), -1, BLOCK) ** 2, axis=-1),
    )


def _code(
    segment: _Segment, allocation: Allocation, relations: Sequence[Relation], knob: float | None
) -> bytes:
    """With no `knob`, the smallest payload: one without samples."""
    counts = allocation.counts(knob or 0.0) * (knob is not None)
    channels: list[Channel | None] = []
    for channel, step in enumerate(allocation.steps(knob or 0.0)):
        if segment.power[channel] == 0:
            channels.append(None)
            continue
        step = storable(step if counts[channel] else allocation.bare_step(channel))
        values = segment.pick(channel, int(counts[channel])) / np.float32(step)
        channels.append(Channel(step, np.rint(values).astype(np.int32)))
    return pack_payload(Payload(channels, relations))


def _fit(
    code: Callable[[float | None], bytes], allocation: Allocation, target: float, limit: int
) -> bytes:
    """A payload of about `target` bytes, and at most `limit`. Mostly the first attempt will do."""
    tolerance = 0.01 * limit + 0.2 * (limit - target)
    aim = min(target, 0.995 * limit)
    best, estimate = None, aim
    too_small, too_large = 0.0, np.inf
    for _ in range(_MOST_ATTEMPTS if limit > 0 else 0):
        payload = code(allocation.knob_for(estimate))
        miss = abs(len(payload) - target)
        if len(payload) <= limit and (best is None or miss < abs(len(best) - target)):
            best = payload
            if miss <= tolerance:
                break
        elif payload == best:
            break  # the knob is at its end
        if len(payload) < aim:
            too_small = estimate
        else:
            too_large = estimate
        estimate *= aim / len(payload)
        if not too_small < estimate < too_large:
            estimate = (too_small + too_large) / 2
    return code(None) if best is None else best
