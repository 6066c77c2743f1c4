"""Coding any segment of a song at any steps."""

from dataclasses import dataclass

from ciss.arrays import Floats
from ciss.modes.contract import CodedSegment, Job
from ciss.modes.ntf.search.allocation import Allocation
from ciss.modes.ntf.search.analysis import Analysis, analyse
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.forecast import Survey
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.search.segment_encoder import encode_segment
from ciss.modes.ntf.search.tuning import Tuning

REFIT_OCTAVES = 1.0  # a model still suits steps this far from those it was fitted for


@dataclass(frozen=True)
class SongCoder:
    job: Job
    tuning: Tuning
    effort: Effort
    surveys: list[Survey]
    allocation: Allocation

    def analyse(self, index: int, steps: Floats) -> Analysis:
        return analyse(self.job, index, self._target(index, steps), self.effort)

    def encode(self, index: int, steps: Floats, analysis: Analysis | None = None) -> CodedSegment:
        analysis = analysis or self.analyse(index, steps)
        return encode_segment(self.job, index, analysis, self._target(index, steps), self.effort)

    def _target(self, index: int, steps: Floats) -> NoiseTarget:
        return NoiseTarget(
            self.tuning,
            self.surveys[index].shape,
            steps,
            self.allocation.mean_power,
            self.job.layout.rate_hz,
        )
