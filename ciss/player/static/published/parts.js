const OVERLAPS_PER_BLOCK = 32;

/**
 * A mix taken apart, as by ciss/mixing/parts.py: each stem as it sounds there, and the rest.
 * `readMix(start, length)` resolves to a list of channels, and `readStems` to one for each
 * stem, unless its third argument aborts it. `fitImages` is that of stem-images.js.
 */
export class Parts {
  #latest = null; // { index, tails }: the images just past that block's end

  constructor(song, { readMix, readStems, fitImages }) {
    Object.assign(this, { song, readMix, readStems, fitImages });
  }

  /**
   * Block `index`, as (stems + 1, channels, samples). It fades in from the filters of the block
   * before only if that was the last one asked for, so that a seek costs one block and not two.
   */
  async block(index, signal) {
    const { length, block_length, channels, channel_maps, rate_hz } = this.song;
    const overlap = block_length / OVERLAPS_PER_BLOCK;
    // A filter needs sound on both sides of the samples that are kept.
    const start = index * block_length - overlap;
    const span = Math.min(block_length + 3 * overlap, length - start);
    const decoded = await this.readStems(start, span, signal);
    const stems = decoded.map((stem, number) => route(stem, channel_maps[number]));
    for (const samples of stems.flat()) samples.fill(0, 0, Math.max(-start, 0));
    const mix = await this.readMix(start, span);
    const images = this.fitImages(stems, mix, rate_hz);

    const count = Math.min(block_length, span - overlap);
    const kept = (samples) => samples.subarray(overlap, overlap + count);
    const tails = this.#latest?.index === index - 1 ? this.#latest.tails : null;
    this.#latest = { index, tails: images.map((image) => image.slice(overlap + count)) };

    const parts = new Float32Array((images.length + channels) * count);
    const row = (number) => parts.subarray(number * count, (number + 1) * count);
    mix.forEach((samples, channel) => row(images.length + channel).set(kept(samples)));
    images.map(kept).forEach((image, number) => {
      if (tails) fadeFrom(tails[number], image, overlap);
      row(number).set(image);
      const rest = row(images.length + (number % channels));
      for (let i = 0; i < count; i++) rest[i] -= image[i];
    });
    return parts;
  }
}

/** A stem's channels in the mix's places. Each row of `channelMap` picks one of them, or none. */
function route(stem, channelMap) {
  return channelMap.map((row) => stem[row.indexOf(1)] ?? new Float32Array(stem[0].length));
}

function fadeFrom(tail, head, overlap) {
  for (let i = 0; i < Math.min(overlap, head.length); i++) {
    head[i] += (tail[i] - head[i]) * (1 - i / (overlap - 1));
  }
}

/** Mixes a block's `parts` by `gains` into interleaved samples. */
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
