import { asBytes, asJson, request } from "./request.js";

const ask = (path, read) =>
  request(path, read, {
    lost: "The connection to ciss is lost. Run ciss play again.",
    refusal: (response) => response.text(),
  });

/** The source of sound for `ciss play`, whose server does all the decoding. */
export class ServedSource {
  /** Resolves once blocks can be had. */
  opened = Promise.resolve();

  constructor(song) {
    this.song = song;
  }

  /**
   * Block `index`, as (parts, channels, samples). The parts are the stems, then the rest. A source
   * may take an AbortSignal as well, and fail once that says the block is no longer wanted.
   */
  async block(index) {
    return new Float32Array(await ask(`audio/${index}`, asBytes));
  }

  /** The waveforms, in pieces: where each begins, and a function that loads it. */
  *waveforms() {
    const { length, block_length, peak_length } = this.song;
    for (let index = 0; index * block_length < length; index++) {
      yield [(index * block_length) / peak_length, () => ask(`peaks/${index}`, asJson)];
    }
  }

  /** The address of the whole remix as WAV, given a factor for each part. */
  async remix(gains) {
    return `remix.wav?gains=${gains.join(",")}`;
  }
}
