// The remix as a WAV file of floats, which holds peaks over full scale unclipped.

const SAMPLE_BYTES = 4;
const IEEE_FLOAT = 3;

/** Mixes `parts`, (parts, channels, samples), by `gains` into interleaved samples. */
export function remixBlock(parts, gains, channels) {
  const remix = new Float32Array(parts.length / gains.length);
  const count = remix.length / channels;
  gains.forEach((gain, part) => {
    for (let channel = 0; channel < channels; channel++) {
      const first = (part * channels + channel) * count;
      for (let i = 0; i < count; i++) remix[i * channels + channel] += gain * parts[first + i];
    }
  });
  return remix;
}

/** `blocks` hold all the song's samples, in order. */
export function wavFile({ length, channels, rate_hz }, blocks) {
  const chunk = (id, ...body) => new Blob([id, Uint32Array.of(new Blob(body).size), ...body]);
  const frameBytes = channels * SAMPLE_BYTES;
  const format = chunk(
    "fmt ",
    Uint16Array.of(IEEE_FLOAT, channels),
    Uint32Array.of(rate_hz, rate_hz * frameBytes),
    Uint16Array.of(frameBytes, 8 * SAMPLE_BYTES, 0),
  );
  const riff = chunk(
    "RIFF",
    "WAVE",
    format,
    chunk("fact", Uint32Array.of(length)),
    chunk("data", ...blocks),
  );
  return new Blob([riff], { type: "audio/wav" });
}
