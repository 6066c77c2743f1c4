// The mix as libciss reads it, from the browser's own decoders.

import { OPUS_RATE_HZ } from "./ogg-opus.js";
import { WorkerCalls } from "./worker-calls.js";

const PIECE_SAMPLES = 1 << 17;
const PIECES_KEPT = 16;

/** A mix that was decoded whole, given as a list of channels. `OpusMix` explains the methods. */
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

/** What a read throws when it needs sound that is not decoded yet. */
class NotDecoded extends Error {
  constructor(span) {
    super("the mix is not decoded there");
    this.span = span;
  }
}

/** Ogg Opus, decoded in pieces as they are needed, since a whole song takes seconds. */
export class OpusMix {
  sampleRate = OPUS_RATE_HZ;
  #worker = new WorkerCalls(new URL("opus-worker.js", import.meta.url));
  #pieces = new Map(); // index -> { decoding, samples }; the least recently used first

  static async isSupported(numberOfChannels) {
    const configuration = { codec: "opus", sampleRate: OPUS_RATE_HZ, numberOfChannels };
    return (await globalThis.AudioDecoder?.isConfigSupported(configuration))?.supported ?? false;
  }

  static async open(bytes, numberOfChannels, length) {
    const mix = Object.assign(new OpusMix(), { numberOfChannels, length });
    await mix.#worker.call("open", { bytes, numberOfChannels });
    return mix;
  }

  copyFromChannel(samples, channel, start) {
    const span = { start, stop: start + samples.length };
    for (const [first, piece] of this.#piecesOf(span)) {
      if (!piece.samples) throw new NotDecoded(span);
      const row = piece.samples.subarray(channel * PIECE_SAMPLES, (channel + 1) * PIECE_SAMPLES);
      const part = row.subarray(Math.max(start - first, 0), span.stop - first);
      samples.set(part, Math.max(first - start, 0));
    }
  }

  /**
   * Resolves to the result of `action`, which reads the mix. libciss cannot wait for a piece, so
   * the action is run again until it lacks none. If it does lack any, all of the span `now` is
   * decoded for it, and `next` while it runs.
   */
  async complete(action, { now, next } = {}) {
    for (const index of [...this.#pieces.keys()].slice(0, -PIECES_KEPT)) this.#pieces.delete(index);
    for (;;) {
      try {
        return action();
      } catch (error) {
        if (!(error instanceof NotDecoded)) throw error;
        const awaited = [error.span, now].flatMap((span) => this.#piecesOf(span));
        this.#piecesOf(next);
        await Promise.all(awaited.map(([, { decoding }]) => decoding));
      }
    }
  }

  /** The pieces that a span touches, each after its first sample. Those that are new are begun. */
  #piecesOf({ start, stop } = { start: 0, stop: 0 }) {
    const pieces = [];
    const from = Math.floor(Math.max(start, 0) / PIECE_SAMPLES);
    for (let index = from; index * PIECE_SAMPLES < Math.min(stop, this.length); index++) {
      const piece = this.#pieces.get(index) ?? this.#begin(index * PIECE_SAMPLES);
      this.#pieces.delete(index);
      this.#pieces.set(index, piece);
      pieces.push([index * PIECE_SAMPLES, piece]);
    }
    return pieces;
  }

  #begin(first) {
    const piece = { decoding: this.#worker.call("decode", { first, length: PIECE_SAMPLES }) };
    // A failure is met by whoever comes to need the piece.
    piece.decoding.then((samples) => (piece.samples = samples)).catch(() => {});
    return piece;
  }
}

/** `length` samples of each channel from `start` on, with zeros outside the mix. */
export function readPadded(mix, start, length) {
  const [first, stop] = [Math.max(start, 0), Math.min(start + length, mix.length)];
  return Array.from({ length: mix.numberOfChannels }, (_, channel) => {
    const samples = new Float32Array(length);
    if (first < stop) {
      mix.copyFromChannel(samples.subarray(first - start, stop - start), channel, first);
    }
    return samples;
  });
}
