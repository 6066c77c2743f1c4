import { asBytes, asJson, requestFile } from "../request.js";
import { OpusMix } from "./mixes.js";
import { WorkerCalls } from "./worker-calls.js";

/** The source of sound for `ciss publish`: libciss, in a worker. `ServedSource` has the methods. */
export class PublishedSource {
  #worker = new WorkerCalls(new URL("stems-worker.js", import.meta.url));
  #remixUrl = null;

  constructor(song) {
    this.song = song;
    this.opened = this.#open();
  }

  async block(index, signal) {
    await this.opened;
    signal.throwIfAborted();
    return this.#ask("block", index, { signal });
  }

  *waveforms() {
    yield [0, () => requestFile(this.song.files.waveforms, asJson)];
  }

  async remix(gains, onprogress) {
    const { length, block_length, remix_header } = this.song;
    await this.opened;
    const pieces = [Uint8Array.from(remix_header)];
    for (let index = 0; index * block_length < length; index++) {
      // A browser may keep a blob on disk.
      pieces.push(new Blob([await this.#ask("remixedBlock", { index, gains })]));
      onprogress(((index + 1) * block_length) / length);
    }
    URL.revokeObjectURL(this.#remixUrl);
    return (this.#remixUrl = URL.createObjectURL(new Blob(pieces, { type: "audio/wav" })));
  }

  async #open() {
    const { song } = this;
    const { mix, side_data } = song.files;
    const [sound, apart] = await Promise.all([
      requestFile(mix, asBytes),
      side_data === mix ? null : requestFile(side_data, asBytes),
    ]);
    const sideData = apart ?? sound;
    if (mix.endsWith(".opus") && (await OpusMix.isSupported(song.channels))) {
      await this.#ask(
        "open",
        { song, sideData, opus: sound },
        { transfers: [...new Set([sideData, sound])] },
      );
    } else {
      const channels = await decodeWhole(apart ? sound : sound.slice(), song);
      const buffers = channels.map(({ buffer }) => buffer);
      await this.#ask("open", { song, sideData, channels }, { transfers: [sideData, ...buffers] });
    }
  }

  #ask(name, argument, options) {
    return this.#worker.call(name, argument, options).catch(({ message }) => {
      throw new Error(`${this.song.files.side_data}: ${message}`);
    });
  }
}

/** The channels of a sound file. Only the page's own thread may ask this of the browser. */
async function decodeWhole(bytes, { files, rate_hz, sixteen_bits }) {
  // The browser resamples to its context's rate, so that must be the file's own.
  const context = new OfflineAudioContext(1, 1, rate_hz);
  const sound = await context.decodeAudioData(bytes).catch(() => {
    throw new Error(`${files.mix}: this browser cannot decode it, or lacks the memory.`);
  });
  return Array.from({ length: sound.numberOfChannels }, (_, channel) => {
    const samples = sound.getChannelData(channel).slice();
    if (sixteen_bits) restoreIntegers(samples);
    return samples;
  });
}

/** Chromium divides positive 16-bit samples by 32767. The encoder's mix had 32768. */
function restoreIntegers(samples) {
  if (samples.every((sample) => Number.isInteger(sample * 32768))) return;
  for (let i = 0; i < samples.length; i++) {
    if (samples[i] > 0) samples[i] = Math.round(samples[i] * 32767) / 32768;
  }
}
