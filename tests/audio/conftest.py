import numpy as np
import pytest
import soundfile


@pytest.fixture(scope="session")
def music():
    """Makes bass-heavy noise with a beat, (samples, channels), on the 16-bit grid."""

    def make(length, channels=2, seed=0):
        rng = np.random.default_rng(seed)
        size = 1 << max(length, 64).bit_length()
        spectrum = np.fft.rfft(rng.standard_normal((channels, size)))
        sound = np.fft.irfft(spectrum / (0.01 + np.linspace(0, 1, size // 2 + 1)))[:, :length].T
        sound = sound * (1.2 - np.arange(length)[:, None] % 3000 / 3000)
        return np.ascontiguousarray(np.rint(sound / np.abs(sound).max() * 16000) / 32768, "f4")

    return make


@pytest.fixture
def save(tmp_path):
    """Writes a sound file under tmp_path."""

    def write(name, samples, rate_hz=48000, subtype=None, format=None):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        with path.open("w+b") as file:
            soundfile.write(file, samples, rate_hz, subtype, format=format or path.suffix[1:])
        return path

    return write


@pytest.fixture
def save_mp4(tmp_path):
    """Writes stereo streams at 48 kHz into an MP4 file, with a stem box if given its text."""
    av = pytest.importorskip("av")

    def write(name, sounds, codec="alac", stem_box=None):
        path = tmp_path / name
        with path.open("w+b") as file, av.open(file, "w", format="mp4") as container:
            streams = [container.add_stream(codec, 48000, layout="stereo") for _ in sounds]
            for stream in streams:
                stream.format = "s16p" if codec == "alac" else "fltp"
            for stream, sound in zip(streams, sounds, strict=True):
                frame = av.AudioFrame.from_ndarray(sound.reshape(1, -1), "flt", "stereo")
                frame.sample_rate, frame.pts = 48000, 0
                container.mux(stream.encode(frame) + stream.encode(None))
        if stem_box is not None:
            data = path.read_bytes()
            moov = data.rindex(b"moov") - 4
            children = data[moov + 8 : data.rindex(b"udta") - 4]
            user_data = box(b"udta", box(b"stem", stem_box))
            path.write_bytes(data[:moov] + box(b"moov", children + user_data))
        return path

    def box(kind, content):
        return (8 + len(content)).to_bytes(4) + kind + content

    return write
