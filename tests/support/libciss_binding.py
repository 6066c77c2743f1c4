"""ciss.h through ctypes."""

import ctypes as c
from contextlib import contextmanager
from functools import cache

import numpy as np

from support.libciss_build import build_folder

OK, BAD_ARGUMENT, NO_MEMORY, READ_FAILED, INVALID, DAMAGED, NEWER, UNSUPPORTED, WRONG_MIX = range(9)
ReadSamples = c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_int64, c.c_size_t, c.POINTER(c.c_float))


class Track(c.Structure):
    _fields_ = (
        ("name", c.c_char_p),
        ("name_bytes", c.c_size_t),
        ("length_samples", c.c_int64),
        *((name, c.c_int32) for name in ("rate_hz", "channels", "integer_bits")),
        ("needs_doubles", c.c_int32),
        ("speakers", c.c_uint32),
    )


class Info(c.Structure):
    _fields_ = (
        ("length_samples", c.c_int64),
        *((name, c.c_int32) for name in ("rate_hz", "segment_samples", "lossless", "stem_count")),
        ("stems", c.POINTER(Track)),
        ("mix", Track),
    )


class Mix(c.Structure):
    _fields_ = (
        ("length_samples", c.c_int64),
        ("rate_hz", c.c_int32),
        ("channels", c.c_int32),
        ("samples", c.c_void_p),
        ("read", ReadSamples),
        ("context", c.c_void_p),
    )


class Match(c.Structure):
    _fields_ = (("delay_samples", c.c_int64), ("gain", c.c_double), ("differs", c.c_int32))


class LibcissError(Exception):
    """Its argument is the status."""


@cache
def library():
    loaded = c.CDLL(str(build_folder() / "libciss.so"))
    loaded.ciss_file_info.restype = c.POINTER(Info)
    loaded.ciss_decoder_match.restype = c.POINTER(Match)
    loaded.ciss_decoder_bytes.restype = c.c_size_t
    return loaded


def call(name, *arguments):
    cause = c.c_char_p()
    status = getattr(library(), name)(*arguments, c.byref(cause))
    assert bool(cause.value) == bool(status)
    if status:
        raise LibcissError(status)


def mix_of(samples, rate_hz, fails=None):
    """A mix in memory or, with `fails`, behind a callback that fails while that returns true."""
    samples = np.ascontiguousarray(samples, np.float32)

    def read(_, start, count, out):
        np.ctypeslib.as_array(out, (count, samples.shape[1]))[:] = samples[start : start + count]
        return int(fails())

    source = {"read": ReadSamples(read)} if fails else {"samples": samples.ctypes.data}
    mix = Mix(len(samples), rate_hz, samples.shape[1], **source)
    mix.kept = samples
    return mix


class Decoder:
    def __init__(self, file, handle):
        self.handle = handle
        self.info = library().ciss_file_info(file).contents
        self.stems = self.info.stems[: self.info.stem_count]
        self.match = library().ciss_decoder_match(handle).contents

    def decode(self, start, count, wanted=None, function="ciss_decode"):
        """The stems as one array. `buffers` keeps them, even after a failure."""
        self.buffers = [np.full((count, stem.channels), np.nan, np.float32) for stem in self.stems]
        pointers = (c.c_void_p * len(self.stems))()
        for number in range(len(self.stems)) if wanted is None else wanted:
            pointers[number] = self.buffers[number].ctypes.data
        call(function, self.handle, c.c_int64(start), c.c_size_t(count), pointers)
        return np.array(self.buffers)


@contextmanager
def opened(data):
    file = c.c_void_p()
    call("ciss_open_memory", data, c.c_size_t(len(data)), c.byref(file))
    try:
        yield file
    finally:
        library().ciss_close(file)


@contextmanager
def decoder(data, mix, memory=None):
    """`memory` is an array of bytes for the decoder to live in."""
    place, size = (None, 0) if memory is None else (memory.ctypes.data, len(memory))
    handle = c.c_void_p()
    with opened(data) as file:
        arguments = c.byref(mix), c.c_void_p(place), c.c_size_t(size), c.byref(handle)
        call("ciss_decoder_create", file, *arguments)
        try:
            yield Decoder(file, handle)
        finally:
            library().ciss_decoder_destroy(handle)
