import { checkpoint } from "./worker-calls.js";

const REACH_SAMPLES = 1 << 13; // about how far beyond a segment its frames and resampler read

/**
 * Leads libciss through the segments that a stretch needs, one at a time. Where music repeats they
 * lie all over the song, so this can have the mix ready for each, and give up between two.
 *
 * `segments` has, for each, the `start` and `stop` of its stretch of the mix, and the numbers of all
 * the others that it `needs`, in an order in which they can be decoded.
 */
export class SegmentGuide {
  #toWarm;

  /** libciss has room to keep `spareSegments` more than it must. */
  constructor({ segments, file, decoder, mix, spareSegments }) {
    Object.assign(this, { segments, file, decoder, mix });
    const users = new Map();
    for (const number of segments.flatMap(({ needs }) => needs)) {
      users.set(number, (users.get(number) ?? 0) + 1);
    }
    // A segment has more users than any that needs it, so it comes before those.
    const mostUsed = [...users.keys()].sort((a, b) => users.get(b) - users.get(a));
    this.#toWarm = mostUsed.slice(0, spareSegments);
  }

  /** Resolves to `length` samples of each stem from `start` on, in step with the mix. */
  async read(start, length, signal) {
    const order = new Set(
      this.segments.flatMap((segment, number) =>
        segment.start < start + length && start < segment.stop ? [...segment.needs, number] : [],
      ),
    );
    const numbers = [...order];
    while (numbers.length) await this.#decodeFirst(numbers, signal);
    return this.mix.complete(() => this.decoder.decodeInMix(start, length));
  }

  /** Decodes the segments that most others need, so that a seek finds them ready. */
  async warm(signal) {
    while (this.#toWarm.length) await this.#decodeFirst(this.#toWarm, signal);
  }

  /** Takes the first of `numbers` off the list, unless `signal` says to stop. */
  async #decodeFirst(numbers, signal) {
    await checkpoint(signal);
    const number = numbers.shift();
    const { segmentLength, length } = this.file;
    const [start, stop] = [number * segmentLength, Math.min((number + 1) * segmentLength, length)];
    const spans = { now: this.#mixOf(number), next: this.#mixOf(numbers[0]) };
    await this.mix.complete(() => this.decoder.decode(Math.floor((start + stop) / 2), 1), spans);
  }

  #mixOf(number) {
    const segment = this.segments[number];
    return segment && { start: segment.start - REACH_SAMPLES, stop: segment.stop + REACH_SAMPLES };
  }
}
