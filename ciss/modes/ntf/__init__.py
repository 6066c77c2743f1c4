"""The main mode: an NTF model, and the posterior's residuals coded in the KLT domain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ciss.modes.contract import CodedSegment, Job
from ciss.modes.ntf.search.effort import EFFORTS
from ciss.modes.ntf.segment_contents import inspect_segment
from ciss.modes.ntf.segment_decoder import decode_segment

__all__ = ["Settings", "decode_segment", "encode_segments", "inspect_segment", "segment_length"]

_LONGEST_SEGMENT = 1 << 20
_LONGEST_WITH_REPEATS_S = 8  # nothing is predicted from within its own segment
_MOST_SAMPLES = 1 << 24  # in a segment, over all channels: bounds the memory of a thread


@dataclass(frozen=True)
class Settings:
    tune: str
    effort: int
    repeats: int  # the most other segments that any may need
    sdr_db: float | None = None


def segment_length(
    length: int, rate_hz: int, stem_channels: Sequence[int], settings: Settings
) -> int:
    """Equal segments, since a short last one would pay for a model of its own."""
    seconds = EFFORTS[settings.effort].segment_seconds
    longest = (min(seconds, _LONGEST_WITH_REPEATS_S) if settings.repeats else seconds) * rate_hz
    longest = max(min(longest, _LONGEST_SEGMENT, _MOST_SAMPLES // sum(stem_channels)), 1 << 15)
    count = -(-length // longest)
    return -(-length // (count * 1024)) * 1024


def encode_segments(job: Job, settings: Settings) -> Iterator[CodedSegment]:
    # Imported here, so that a decoder does not wait for the search and SciPy.
    from ciss.modes.ntf.search.allocation import Allocation
    from ciss.modes.ntf.search.forecast import survey_song
    from ciss.modes.ntf.search.rate_control import fill_budget
    from ciss.modes.ntf.search.repeats.planning import plan_repeats
    from ciss.modes.ntf.search.sdr_control import allowed_errors, reach_sdr
    from ciss.modes.ntf.search.song_coder import SongCoder
    from ciss.modes.ntf.search.tuning import tuning_for

    tuning = tuning_for(settings.tune, settings.effort, job)
    surveys = survey_song(job, tuning)
    allocation = Allocation(job, surveys, tuning)
    if settings.sdr_db is None:
        steps = allocation.steps_for_budget(job.payload_budget_bytes or 0)
    else:
        steps = allocation.steps_for_errors(allowed_errors(allocation, settings.sdr_db))
    plans = plan_repeats(job, surveys, steps, settings.repeats)
    coder = SongCoder(job, tuning, EFFORTS[settings.effort], surveys, plans)
    if job.payload_budget_bytes is not None:
        return fill_budget(coder, job.payload_budget_bytes)
    assert settings.sdr_db is not None
    return reach_sdr(coder, settings.sdr_db)
