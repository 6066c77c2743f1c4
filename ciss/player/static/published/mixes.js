// The mix as libciss reads it, from the browser's own decoders.

import { OPUS_RATE_HZ } from "./ogg-opus.js";
import { WorkerCalls } from "./worker-calls.js";

const PIECE_SAMPLES = 1 << 13;
const PIECES_KEPT = 256;
const READ_AHEAD_SAMPLES = 1 << 18;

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
  #pieces = new Map(); // index -> the run that holds it; the least recently used first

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
    for (const index of this.#indices(span)) {
      const run = this.#pieces.get(index);
      if (!run?.samples) throw new NotDecoded(span);
      const first = Math.max(index * PIECE_SAMPLES, start);
      const stop = Math.min((index + 1) * PIECE_SAMPLES, span.stop);
      const row = channel * run.length - run.first;
      samples.set(run.samples.subarray(row + first, row + stop), first - start);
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
        const runs = [now, now ? error.span : this.#withReadAhead(error.span)].flatMap((span) =>
          this.#request(span),
        );
        this.#request(next);
        await Promise.all(runs.map(({ decoding }) => decoding));
      }
    }
  }

  /** A read that goes on from decoded sound is likely to go on further. */
  #withReadAhead({ start, stop }) {
    const goesOn = this.#pieces.has(Math.floor(start / PIECE_SAMPLES) - 1);
    return { start, stop: goesOn ? stop + READ_AHEAD_SAMPLES : stop };
  }

  /** Returns the runs that hold a span, and begins to decode those that are new. */
  #request(span) {
    const indices = span ? this.#indices(span) : [];
    const runs = [];
    for (const index of indices) {
      const run = this.#pieces.get(index) ?? this.#begin(index, indices.at(-1));
      this.#pieces.delete(index);
      this.#pieces.set(index, run);
      runs.push(run);
    }
    return runs;
  }

  /** Decodes missing pieces from `first` up to `last` as one run, which needs but one pre-roll. */
  #begin(first, last) {
    const run = { first: first * PIECE_SAMPLES, length: 0 };
    for (let index = first; index <= last && !this.#pieces.has(index); index++) {
      this.#pieces.set(index, run);
      run.length += PIECE_SAMPLES;
    }
    run.decoding = this.#worker.call("decode", { ...run });
    // A failure is met by whoever comes to need the run.
    run.decoding.then((samples) => (run.samples = samples)).catch(() => {});
    return run;
  }

  #indices({ start, stop }) {
    const first = Math.floor(Math.max(start, 0) / PIECE_SAMPLES);
    const count = Math.ceil(Math.min(stop, this.length) / PIECE_SAMPLES) - first;
    return Array.from({ length: count }, (_, offset) => first + offset);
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
