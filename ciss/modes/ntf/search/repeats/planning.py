"""The song's plan: each segment's references, and the lags at which to try them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.modes.contract import Job, Layout, held_segments
from ciss.modes.ntf.search.forecast import Survey
from ciss.modes.ntf.search.repeats.annealing import plan_needs
from ciss.modes.ntf.search.repeats.fingerprints import (
    SLICE,
    Fingerprints,
    decimation,
    take_fingerprints,
)
from ciss.modes.ntf.search.repeats.matches import Candidates, match_segments, match_slices
from ciss.parallel import ordered_map
from ciss_bitstream.references import most_needed_for

# Every pair of segments is compared, but only within a chapter: so time grows in proportion to
# the song's length, and memory not at all.
_CHAPTER_SEGMENTS = 80
_CHAPTER_SEGMENTS_OF_ALL_STEMS = 1600
_PRICE = 0.01  # of needing one more segment, over a segment's mean size: seeks get slower
_LEAST_LEFT = 0.01  # of a slice's power: fingerprints cannot tell less
# A close copy inherits its reference's error, so that is worth finer steps: by so many octaves for
# each doubling of its copies.
_REFERENCE_BOOST = 0.6
_CLOSENESS_EXPONENT = 8
_REALISED = 0.7  # of the dB that a fingerprint promises: the treble repeats less exactly
_SLICE_WEIGHT_EXPONENT = 0.25  # a slice's share of the bits follows this power of its power


@dataclass(frozen=True)
class SegmentPlan:
    references: tuple[int, ...] = ()
    candidates: tuple[Candidates, ...] = ()  # for each stem
    unpredicted: Floats | float = 1.0  # the share that should be left of its survey's power
    step_offsets: Floats | float = 0.0  # (stems,), in octaves of squared step


def plan_repeats(
    job: Job, surveys: Sequence[Survey], steps: Floats, most_needed: int
) -> list[SegmentPlan]:
    """A plan for each segment, in which none needs more than `most_needed` others."""
    layout = job.layout
    most_needed = min(most_needed, most_needed_for(layout.segment_samples))
    if most_needed == 0 or layout.segment_count == 1:
        return [SegmentPlan()] * layout.segment_count
    longest = min(_CHAPTER_SEGMENTS, _CHAPTER_SEGMENTS_OF_ALL_STEMS // len(job.stems))
    chapters = np.array_split(range(layout.segment_count), -(-layout.segment_count // longest))
    return [
        plan
        for first, *_, last in (chapter.tolist() for chapter in chapters)
        for plan in _plan_chapter(job, range(first, last + 1), surveys, steps, most_needed)
    ]


def _plan_chapter(
    job: Job, chapter: range, surveys: Sequence[Survey], steps: Floats, most_needed: int
) -> list[SegmentPlan]:
    match = partial(_match_stem, layout=job.layout, chapter=chapter)
    prints, explained = zip(*ordered_map(match, job.stems, job.threads), strict=True)
    weights = np.array([each.slice_power for each in prints]) ** _SLICE_WEIGHT_EXPONENT + 1e-30
    weights /= weights.sum(axis=2, keepdims=True)  # (stems, segments, slices)

    octaves = np.linspace(0, -np.log2(_LEAST_LEFT), 8)
    savings = np.array(explained)
    for row, index in enumerate(chapter):
        for stem, bits in enumerate(surveys[index].savings(steps, 2**-octaves)):
            saved = np.interp(-np.log2(_left(savings[stem, row])), octaves, bits)
            savings[stem, row] = saved * weights[stem, row]
    mean_bits = np.mean([surveys[index].bits(steps) for index in chapter])
    most_held = held_segments(job.layout.segment_samples, most_needed)
    needs = plan_needs(
        np.concatenate(savings, axis=2), _PRICE * mean_bits + 1, most_needed, most_held
    )

    def plan_segment(row: int) -> SegmentPlan:
        rows = np.flatnonzero(needs[row]).tolist()
        if not rows:
            return SegmentPlan()
        candidates = tuple(match_slices(each, row, rows) for each in prints)
        left = _left(np.array([each.explained[:, 0] for each in candidates]))
        slices = surveys[chapter[row]].places // (SLICE * decimation(job.layout.rate_hz))
        unpredicted = np.asarray(left[:, slices] ** _REALISED, np.float32)
        return SegmentPlan(tuple(chapter[each] for each in rows), candidates, unpredicted)

    plans = list(ordered_map(plan_segment, range(len(chapter)), job.threads))
    offsets = -_REFERENCE_BOOST * np.log2(1 + _copies(plans, chapter, weights))
    return [replace(plan, step_offsets=own) for plan, own in zip(plans, offsets, strict=True)]


def _copies(plans: Sequence[SegmentPlan], chapter: range, weights: Floats) -> Floats:
    """How many times over each stem of each segment is copied closely: (segments, stems)."""
    copies = np.zeros((len(chapter), len(weights)))
    for row, plan in enumerate(plans):
        rows = np.array(plan.references) - chapter.start
        for stem, candidates in enumerate(plan.candidates):
            closeness = candidates.explained[:, 0] ** _CLOSENESS_EXPONENT
            np.add.at(
                copies[:, stem], rows[candidates.reference[:, 0]], weights[stem, row] * closeness
            )
    return copies


def _match_stem(stem: Track, layout: Layout, chapter: range) -> tuple[Fingerprints, Floats]:
    prints = take_fingerprints(stem, layout, chapter)
    return prints, match_segments(prints)


def _left(explained: Floats) -> Floats:
    return np.maximum(1 - explained, _LEAST_LEFT)
