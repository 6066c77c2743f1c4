// The mix as libciss reads it, from the browser's own decoders. `complete(action)` runs an action
// that reads the mix, and resolves to its result.

import { readOggOpus } from "./ogg-opus.js";

const OPUS_RATE_HZ = 48000;
const PIECE_SAMPLES = 1 << 17;
const PRE_ROLL_SAMPLES = 24000; // after which a decoder has forgotten, to a float, where it began
const PIECES_KEPT = 32;

/** A mix that was decoded whole, given as a list of channels. */
export class WholeMix {
  constructor(channels, sampleRate) {
    this.channels = channels;
    this.sampleRate = sampleRate;
    this.numberOfChannels = channels.length;
    this.length = channels[0].length;
  }

  copyFromChannel(samples, channel, start) {
    samples.set(this.channels[channel].subarray(start, start + samples.length));
  }

  async complete(action) {
    return action();
  }
}

/** What a read throws when it needs pieces that are not decoded yet. */
class MissingPieces extends Error {
  constructor(indices) {
    super("the mix is not decoded that far");
    this.indices = indices;
  }
}

/** Ogg Opus, decoded in pieces as they are needed. Decoding a whole song takes seconds. */
export class OpusMix {
  sampleRate = OPUS_RATE_HZ;
  #pieces = new Map(); // index -> channels; the least recently read first
  #packets;
  #configuration;

  static async isSupported(numberOfChannels) {
    const configuration = { codec: "opus", sampleRate: OPUS_RATE_HZ, numberOfChannels };
    return (await globalThis.AudioDecoder?.isConfigSupported(configuration))?.supported ?? false;
  }

  constructor(bytes, numberOfChannels, length) {
    const { head: description, packets } = readOggOpus(bytes);
    this.numberOfChannels = numberOfChannels;
    this.length = Math.min(length, packets.at(-1).stop);
    this.#packets = packets;
    this.#configuration = {
      codec: "opus",
      sampleRate: OPUS_RATE_HZ,
      numberOfChannels,
      description,
    };
  }

  copyFromChannel(samples, channel, start) {
    const indices = [];
    const stop = start + samples.length;
    for (let i = Math.floor(start / PIECE_SAMPLES); i * PIECE_SAMPLES < stop; i++) indices.push(i);
    const missing = indices.filter((index) => !this.#pieces.has(index));
    if (missing.length) throw new MissingPieces(missing);
    for (const index of indices) {
      const piece = this.#pieces.get(index);
      this.#pieces.delete(index);
      this.#pieces.set(index, piece);
      copyOverlap(piece[channel], index * PIECE_SAMPLES, samples, start);
    }
  }

  /** libciss cannot wait for a piece, so the action is run again until it lacks none. */
  async complete(action) {
    for (const index of [...this.#pieces.keys()].slice(0, -PIECES_KEPT)) this.#pieces.delete(index);
    for (;;) {
      try {
        return action();
      } catch (error) {
        if (!(error instanceof MissingPieces)) throw error;
        await Promise.all(error.indices.map((index) => this.#decode(index)));
      }
    }
  }

  async #decode(index) {
    const first = index * PIECE_SAMPLES;
    const packets = this.#packets.filter(
      ({ start, stop }) => stop > first - PRE_ROLL_SAMPLES && start < first + PIECE_SAMPLES,
    );
    const piece = Array.from(
      { length: this.numberOfChannels },
      () => new Float32Array(PIECE_SAMPLES),
    );
    let place = packets[0].start;
    const output = (sound) => {
      const samples = new Float32Array(sound.numberOfFrames);
      piece.forEach((channel, planeIndex) => {
        sound.copyTo(samples, { planeIndex, format: "f32-planar" });
        copyOverlap(samples, place, channel, first);
      });
      place += samples.length;
      sound.close();
    };
    const decoder = new AudioDecoder({ output, error: () => {} }); // flush reports it
    decoder.configure(this.#configuration);
    for (const { data, start } of packets) {
      const timestamp = Math.round(((start - packets[0].start) * 1e6) / OPUS_RATE_HZ);
      decoder.decode(new EncodedAudioChunk({ type: "key", timestamp, data }));
    }
    await decoder.flush();
    decoder.close();
    // Stems from a mix that is out of step would be wrong, and nothing else would show it.
    if (place !== packets.at(-1).stop) throw new Error("this browser loses samples of its sound");
    this.#pieces.set(index, piece);
  }
}

/** Copies what `from` and `to` have in common, given the place of each one's first sample. */
function copyOverlap(from, fromStart, to, toStart) {
  const [first, last] = [toStart - fromStart, toStart + to.length - fromStart];
  if (first < from.length && last > 0) {
    to.set(from.subarray(Math.max(first, 0), last), Math.max(-first, 0));
  }
}

/** `length` samples of each channel from `start` on, with zeros outside the mix. */
export function readPadded(mix, start, length) {
  const [first, stop] = [Math.max(start, 0), Math.min(start + length, mix.length)];
  return Array.from({ length: mix.numberOfChannels }, (_, channel) => {
    const samples = new Float32Array(length);
    if (first < stop)
      mix.copyFromChannel(samples.subarray(first - start, stop - start), channel, first);
    return samples;
  });
}
