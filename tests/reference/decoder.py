"""From a main-mode file and its mix to the stems."""

from math import gcd

import numpy as np

from reference.container import MAIN, ceil_div, read_file
from reference.payload import Payload
from reference.synthesis import decode_segment


def resampled(x, rate, new_rate):
    """By the DFT, with as many zeros appended as keep the ends from wrapping round."""
    if rate == new_rate:
        return x
    period, new_period = rate // gcd(rate, new_rate), new_rate // gcd(rate, new_rate)
    periods = ceil_div(8 * len(x), period)
    spectrum = np.fft.rfft(x, periods * period, axis=0, norm="forward")
    y = np.fft.irfft(spectrum, periods * new_period, axis=0, norm="forward")
    return y[: ceil_div(len(x) * new_rate, rate)]


def excerpt(x, start, stop):
    places = np.arange(start, stop)
    inside = (places >= 0) & (places < len(x))
    result = np.zeros((stop - start, x.shape[1]))
    result[inside] = x[places[inside]]
    return result


def decode(data, mix):
    """The stems in order. Like `mix`, each is (samples, channels) at its own rate."""
    header, payloads = read_file(data)
    if header.mode != MAIN:
        raise NotImplementedError("the sound of the compressive mode is not normative")
    mix = resampled(mix, header.mix.rate, header.rate)

    _, end = header.bounds(header.segments - 1)
    timeline = np.zeros((512 + end + 512, sum(stem.channels for stem in header.stems)))
    for number, data in enumerate(payloads):
        start, stop = header.bounds(number)
        span = excerpt(mix, start - 512 + header.delay, stop + 512 + header.delay)
        payload = Payload(header, number, data)
        timeline[start : stop + 1024] += decode_segment(header, number, payload, span)

    stems, first = [], 0
    for stem in header.stems:
        covered = timeline[512 : 512 + header.covered(stem), first : first + stem.channels]
        stems.append(resampled(covered, header.rate, stem.rate)[: stem.length])
        first += stem.channels
    return stems
