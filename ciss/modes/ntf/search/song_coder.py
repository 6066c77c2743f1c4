"""Coding any segment of a song at any steps."""

from collections.abc import Sequence

from ciss.arrays import Floats
from ciss.modes.contract import CodedSegment, Job
from ciss.modes.ntf.search.allocation import Allocation
from ciss.modes.ntf.search.analysis import Analysis, analyse
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.forecast import Survey
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.search.repeats.planning import SegmentPlan
from ciss.modes.ntf.search.repeats.prediction_fit import Repeats
from ciss.modes.ntf.search.repeats.reference_store import ReferenceStore
from ciss.modes.ntf.search.segment_encoder import Trial, encode_segment
from ciss.modes.ntf.search.tuning import Tuning
from ciss_bitstream.references import References

REFIT_OCTAVES = 1.0  # a model still suits steps this far from those it was fitted for


class SongCoder:
    """Steps are (stems,), as log2 of their squares. `keep` a segment's references first."""

    def __init__(
        self,
        job: Job,
        tuning: Tuning,
        effort: Effort,
        surveys: Sequence[Survey],
        plans: Sequence[SegmentPlan],
    ) -> None:
        self.job, self._tuning, self._effort, self._plans = job, tuning, effort, plans
        self.surveys = surveys
        self.allocation = Allocation(job, surveys, tuning, plans)
        self.references = References(tuple(plan.references for plan in plans))
        self._shared = set(self.references.users)
        self._store = ReferenceStore(job.layout)

    def analyse(self, index: int, steps: Floats) -> Analysis:
        """The segment's model. It can be coded at other steps too, within REFIT_OCTAVES."""
        plan = self._plans[index]
        sounds = [self._store.get(other) for other in plan.references]
        repeats = Repeats(plan.references, sounds, plan.candidates) if sounds else None
        return analyse(self.job, index, self._target(index, steps), self._effort, repeats)

    def encode(self, index: int, steps: Floats, analysis: Analysis | None = None) -> Trial:
        analysis = analysis or self.analyse(index, steps)
        target = self._target(index, steps)
        return encode_segment(
            self.job, index, analysis, target, self._effort, index in self._shared
        )

    def keep(self, trial: Trial) -> CodedSegment:
        """Settle on this coding of a segment, so that others can be predicted from it."""
        if trial.sound is not None:
            self._store.put(trial.segment.index, trial.sound)
        return trial.segment

    def _target(self, index: int, steps: Floats) -> NoiseTarget:
        return NoiseTarget(
            self._tuning,
            self.surveys[index].shape,
            steps + self._plans[index].step_offsets,
            self.allocation.mean_power,
            self.job.layout.rate_hz,
        )
