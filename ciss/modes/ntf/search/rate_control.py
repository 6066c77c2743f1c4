"""Choosing the steps at which a song just fills a budget of bytes.

All stems' steps move together, by one *shift* in octaves of their squares. Each segment is coded
once, at the shift with which a forecast, corrected by the segments before it, spends what is left.
A few go last, and again if need be, to take up just what the others leave.

What a segment learns of earlier ones is fixed by its place in the order, never by which thread
was quicker. So the bytes do not depend on the number of threads.
"""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from ciss.modes.contract import CodedSegment
from ciss.modes.ntf.search.final_segments import FinalSegments
from ciss.modes.ntf.search.ledger import Ledger, SizeForecast
from ciss.modes.ntf.search.song_coder import SongCoder
from ciss.parallel import ordered_map
from ciss_bitstream.references import References, added_bytes

_SLACK_PER_SEGMENT = 0.002  # the share of the budget that may stay unspent
_MOST_SLACK = 0.012
_LEAST_SLACK_BYTES = 4  # a payload grows by whole words
_SEGMENTS_PER_FINAL_PAIR = 15
_FINAL_SAMPLES = 20_000_000  # of the final segments together, which stay in memory
# How many segments back the newest feedback is: few at first, then enough to keep threads busy.
_FEEDBACK_DELAYS = (3, 8)
_SEGMENTS_PER_MORE_DELAY = 6
# A song is started again if its segments' shifts vary by more than this, in squared octaves. Each
# costs about 0.8 dB. The bound rises with the share of the song that would be thrown away.
_DISCARDED_SHARES = (0, 0.2, 0.4, 2)
_MOST_UNEVENNESS = (0.15, 0.4, 1.2, 3)
_LONG_SONG_SEGMENTS = 32  # a shorter one is soon coded again, so its bound is lower in proportion
_PASSES_FOR_EVENNESS = 5
_PASSES_FOR_BUDGET = 10
_COST_PRIORITY = 0.15  # the share of the order by which a segment e times as large comes earlier
_GOLDEN_RATIO = 0.6180339887


def fill_budget(coder: SongCoder, budget_bytes: int) -> Iterator[CodedSegment]:
    """Segments whose payloads together come just under the budget. Some may come again."""
    references = coder.references
    budget_bytes = max(budget_bytes - added_bytes(references, len(coder.job.stems)), 0)
    forecast = SizeForecast(coder.allocation, coder.allocation.steps_for_budget(budget_bytes))
    final = _final_segments(coder, references, forecast)
    order = _coding_order(references, forecast, final)
    slack = min(_SLACK_PER_SEGMENT * len(references.lists), _MOST_SLACK) * budget_bytes

    discarded = 0.0
    for passes in range(1, _PASSES_FOR_BUDGET + 1):
        ledger = Ledger(forecast, budget_bytes, [bool(own) for own in references.lists])
        must_be_even = passes < _PASSES_FOR_EVENNESS and bool(order)
        with closing(_code_with_feedback(coder, order, ledger)) as segments:
            for segment in segments:
                yield segment
                if must_be_even and _is_uneven(ledger, discarded):
                    break
            else:
                search = FinalSegments(coder, final, forecast, ledger.left_bytes)
                for segment in search.run(ledger.next_shift, max(slack, _LEAST_SLACK_BYTES)):
                    ledger.enter(segment, search.best_shift)
                    yield segment
                can_spend_less = any(not forecast.is_coarsest(ledger.shifts[i]) for i in order)
                overspent = ledger.left_bytes < 0 and can_spend_less
                if not overspent and not (must_be_even and _is_uneven(ledger, discarded)):
                    return
        forecast, discarded = ledger.corrected_forecast(), discarded + ledger.share_done


def _is_uneven(ledger: Ledger, discarded: float) -> bool:
    bound = np.interp(discarded + ledger.share_done, _DISCARDED_SHARES, _MOST_UNEVENNESS)
    return bool(ledger.unevenness > bound * min(len(ledger.shifts) / _LONG_SONG_SEGMENTS, 1))


def _final_segments(coder: SongCoder, references: References, forecast: SizeForecast) -> list[int]:
    """Of those that no other needs, as they can be coded again on their own, the most ordinary."""
    layout = coder.job.layout
    wanted = 2 * -(-layout.segment_count // _SEGMENTS_PER_FINAL_PAIR)
    count = max(min(wanted, _FINAL_SAMPLES // layout.segment_samples), 2)
    sizes = forecast.sizes(0)
    ordinary = np.argsort(np.abs(np.log(sizes / sizes.mean())), kind="stable").tolist()
    return [index for index in ordinary if index not in references.users][:count]


def _coding_order(references: References, forecast: SizeForecast, final: list[int]) -> list[int]:
    """Each segment after all that it needs.

    They are scattered, so that the first are a fair sample. Costly ones tend to come early, while
    there are still many to make up for a wrong forecast.
    """
    sizes = forecast.sizes(0)
    priority = _COST_PRIORITY * np.log(sizes + sizes.mean() / 3)
    turns = np.arange(len(sizes)) * _GOLDEN_RATIO % 1 - priority
    scattered = np.argsort(turns, kind="stable").tolist()
    return [index for index in references.decoding_order(scattered) if index not in final]


def _code_with_feedback(
    coder: SongCoder, order: list[int], ledger: Ledger
) -> Generator[CodedSegment, None, None]:
    """Each segment of `order`, which is entered in the ledger before it is handed on."""
    advice = [ledger.next_shift]  # the shift to use, once so many segments are entered
    entered: set[int] = set()

    def horizon(place: int) -> int:
        shortest, longest = _FEEDBACK_DELAYS
        return max(place + 1 - min(shortest + place // _SEGMENTS_PER_MORE_DELAY, longest), 0)

    def is_ready(place: int) -> bool:
        return horizon(place) < len(advice) and entered >= set(coder.references.of(order[place]))

    def encode(place: int) -> CodedSegment:
        return coder.keep(coder.encode(order[place], ledger.forecast.steps(advice[horizon(place)])))

    places = range(len(order))
    results = ordered_map(encode, places, coder.job.threads, is_ready, _FEEDBACK_DELAYS[1])
    with closing(results):
        for place, segment in enumerate(results):
            ledger.enter(segment, advice[horizon(place)])
            entered.add(segment.index)
            advice.append(ledger.next_shift)
            yield segment
