"""Coding any segment of a song at any steps."""

from dataclasses import dataclass

from ciss.arrays import Floats
from ciss.codec.main.encoder.aim import Aim
from ciss.codec.main.encoder.allocation import Allocation
from ciss.codec.main.encoder.analysis import Analysis, analyse
from ciss.codec.main.encoder.effort import Effort
from ciss.codec.main.encoder.segment import encode_segment
from ciss.codec.main.encoder.survey import Survey
from ciss.codec.main.encoder.tuning import Tuning
from ciss.codec.segments import CodedSegment, Job

REFIT_OCTAVES = 1.0  # a model still suits steps this far from those it was fitted for


@dataclass(frozen=True)
class Coder:
    job: Job
    tuning: Tuning
    effort: Effort
    surveys: list[Survey]
    allocation: Allocation

    def analyse(self, index: int, steps: Floats) -> Analysis:
        return analyse(self.job, index, self._aim(index, steps), self.effort)

    def encode(self, index: int, steps: Floats, analysis: Analysis | None = None) -> CodedSegment:
        analysis = analysis or self.analyse(index, steps)
        return encode_segment(self.job, index, analysis, self._aim(index, steps), self.effort)

    def _aim(self, index: int, steps: Floats) -> Aim:
        return Aim(
            self.tuning,
            self.surveys[index].shape,
            steps,
            self.allocation.mean_power,
            self.job.layout.rate_hz,
        )
