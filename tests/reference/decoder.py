"""From a file and its mix to the stems."""

from math import gcd

import numpy as np

from reference import compressive
from reference.container import MAIN, ceil_div, read_file
from reference.digests import Digests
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
    """The digests, and the stems in order. Like `mix`, each is (samples, channels) at its own rate.

    The sound of the compressive mode is not normative, so there the stems are None.
    """
    header, payloads = read_file(data)
    digests = Digests()
    if header.mode == MAIN:
        stems = decode_main_mode(header, payloads, mix, digests)
        return digests.result(), stems
    for number, payload in enumerate(payloads):
        digests.add_samples(*compressive.read_payload(header, number, payload))
    return digests.result(), None


def decode_main_mode(header, payloads, mix, digests):
    mix = resampled(mix, header.mix.rate, header.rate)
    _, end = header.bounds(header.segments - 1)
    timeline = np.zeros((512 + end + 512, sum(stem.channels for stem in header.stems)))
    for number, data in enumerate(payloads):
        start, stop = header.bounds(number)
        span = excerpt(mix, start - 512 + header.delay, stop + 512 + header.delay)
        payload = Payload(header, number, data)
        timeline[start : stop + 1024] += decode_segment(header, number, payload, span, digests)

    stems, first = [], 0
    for stem in header.stems:
        covered = timeline[512 : 512 + header.covered(stem), first : first + stem.channels]
        stems.append(resampled(covered, header.rate, stem.rate)[: stem.length])
        first += stem.channels
    return stems
