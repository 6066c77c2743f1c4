// ciss.d.ts documents what this exports. bitstream/libciss/wasm/bindings.c is the other half.

/** @import { CissFile, Decoder, ErrorCode, Match, Mix, Sound, Track } from "./ciss.js" */

/** @typedef {(...numbers: number[]) => number} WasmFunction */
/**
 * @typedef {{ memory: WebAssembly.Memory } & Record<
 *   "_initialize" | "allocate" | "release" | "statusText" | "latestCause" | "openFile" |
 *   "createDecoder" | "destroyDecoder" | "giveMatch" | "decode" | "decodeInMix" | "decodeStem",
 *   WasmFunction
 * >} Exports
 */

/** @type {ErrorCode[]} In the order of ciss_status, which begins with success. */
const ERROR_CODES = [
  "bad-argument",
  "no-memory",
  "read-failed",
  "invalid",
  "damaged",
  "newer",
  "unsupported",
  "wrong-mix",
];
const WORD_BYTES = 4; // of a pointer, and of a sample
const MAX_INT = 2 ** 31 - 1;
const SAMPLES_PER_CALL = 1 << 15; // WebAssembly's memory never shrinks, so long ranges are cut up

export class CissError extends Error {
  /** @param {ErrorCode} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.name = "CissError";
    this.code = code;
  }
}

/** @type {typeof import("./ciss.js").open} */
export async function open(bytes, { wasm } = {}) {
  const module =
    wasm instanceof WebAssembly.Module
      ? wasm
      : await (wasm ? WebAssembly.compile(wasm) : bundled());
  const library = new Library(ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes));
  await library.open(module);
  const [mix, ...stems] = library.tracks;
  return {
    ...library.timeline,
    mix,
    stems,
    createDecoder: (copy, { spareBytes = 0 } = {}) =>
      new WasmDecoder(library, stems, copy, spareBytes),
  };
}

/** @type {WebAssembly.Module | undefined} */
let bundledModule;

async function bundled() {
  return (bundledModule ??= await WebAssembly.compile(
    await load(new URL("ciss.wasm", import.meta.url)),
  ));
}

/** @param {URL} url @returns {Promise<BufferSource>} */
async function load(url) {
  // Node cannot fetch a file. It is reached without an import, which bundlers would follow.
  const files = Reflect.get(globalThis, "process")?.getBuiltinModule?.("node:fs/promises");
  if (files && url.protocol === "file:") return files.readFile(url);
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url}: the server answered ${response.status}`);
  return response.arrayBuffer();
}

/** One instance of the WebAssembly, which holds one file, and all that it asks of its host. */
class Library {
  /** @type {Pick<CissFile, "length" | "sampleRate" | "segmentLength" | "lossless">} */
  timeline = { length: 0, sampleRate: 0, segmentLength: 0, lossless: false };
  /** @type {Track[]} The mix, then the stems. */
  tracks = [];
  /** @type {Match} The latest that was given. */
  match = { delay: 0, gain: 1, differs: false };
  /** @type {(Mix | undefined)[]} By the number that stands for each in C. */
  mixes = [];
  exports = /** @type {Exports} */ ({});
  #bytes;
  /** @type {unknown[]} What a callback threw, which must not unwind through C. */
  #thrown = [];

  /** @param {Uint8Array} bytes */
  constructor(bytes) {
    this.#bytes = bytes;
  }

  /** @param {WebAssembly.Module} module */
  async open(module) {
    const { exports } = await WebAssembly.instantiate(module, { host: this.#host() });
    this.exports = /** @type {Exports} */ (exports);
    this.exports._initialize();
    this.check(this.exports.openFile(this.#bytes.length));
  }

  /** Throws unless `status` is success. @param {number} status */
  check(status) {
    if (this.#thrown.length) throw this.#thrown.splice(0)[0];
    if (status === 0) return;
    const phrases = [this.exports.statusText(status), this.exports.latestCause()];
    throw new CissError(ERROR_CODES[status - 1], phrases.map((at) => this.#text(at)).join(": "));
  }

  /**
   * Lends `use` the address of `count` words.
   * @template T @param {number} count @param {(address: number) => T} use
   */
  withWords(count, use) {
    const address = this.exports.allocate(count * WORD_BYTES) >>> 0;
    if (!address) throw new CissError("no-memory", "needs more memory than there is");
    try {
      return use(address);
    } finally {
      this.exports.release(address);
    }
  }

  /**
   * A view, which any call into C may detach. Addresses from 2 GiB on arrive as negative numbers.
   * @template T
   * @param {new (buffer: ArrayBuffer, offset: number, count?: number) => T} Type
   * @param {number} address @param {number} [count]
   */
  view(Type, address, count) {
    return new Type(this.exports.memory.buffer, address >>> 0, count);
  }

  /** @param {number} address @param {number} [size] By default, up to a zero. */
  #text(address, size = this.view(Uint8Array, address).indexOf(0)) {
    const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
    return decoder.decode(this.view(Uint8Array, address, size));
  }

  /** @returns {Record<string, (...numbers: number[]) => unknown>} */
  #host() {
    return {
      readBytes: (offset, count, address) =>
        this.#guarded(() => {
          if (offset + count > this.#bytes.length) {
            throw new CissError("read-failed", "cannot be read: its bytes were detached");
          }
          this.view(Uint8Array, address, count).set(this.#bytes.subarray(offset, offset + count));
        }),
      readSamples: (id, start, count, address) =>
        this.#guarded(() => {
          const mix = /** @type {Mix} */ (this.mixes[id]);
          interleave(mix, start, this.view(Float32Array, address, count * mix.numberOfChannels));
        }),
      takeTimeline: (length, sampleRate, segmentLength, lossless) => {
        this.timeline = { length, sampleRate, segmentLength, lossless: Boolean(lossless) };
      },
      takeTrack: (address, size, length, sampleRate, numberOfChannels, integerBits, speakers) => {
        const name = this.#text(address, size);
        this.tracks.push({ name, length, sampleRate, numberOfChannels, integerBits, speakers });
      },
      takeMatch: (delay, gain, differs) => {
        this.match = { delay, gain, differs: Boolean(differs) };
      },
    };
  }

  /** Returns what C expects of a callback. @param {() => void} read */
  #guarded(read) {
    try {
      read();
      return 0;
    } catch (error) {
      this.#thrown.push(error);
      return 1;
    }
  }
}

/** @implements {Decoder} */
class WasmDecoder {
  #library;
  #stems;
  #mixId;
  #address;

  /** @param {Library} library @param {Track[]} stems @param {Mix} mix @param {number} spareBytes */
  constructor(library, stems, mix, spareBytes) {
    const { length, sampleRate, numberOfChannels } = mix;
    requireWhole({ length }, 0);
    requireWhole({ spareBytes }, 0, MAX_INT);
    requireWhole({ sampleRate, numberOfChannels }, 1, MAX_INT);
    this.#library = library;
    this.#stems = stems;
    const id = (this.#mixId = library.mixes.push(mix) - 1);
    this.#address = library.withWords(1, (result) => {
      const status = library.exports.createDecoder(
        id,
        length,
        sampleRate,
        numberOfChannels,
        spareBytes,
        result,
      );
      if (status) library.mixes[id] = undefined;
      library.check(status);
      return library.view(Uint32Array, result, 1)[0];
    });
  }

  get match() {
    this.#library.exports.giveMatch(this.#opened());
    return this.#library.match;
  }

  /** @type {Decoder["decode"]} */
  decode(start, length) {
    return this.#collect(this.#stems, start, length, this.#library.exports.decode);
  }

  /** @type {Decoder["decodeInMix"]} */
  decodeInMix(start, length) {
    return this.#collect(this.#stems, start, length, this.#library.exports.decodeInMix);
  }

  /** @type {Decoder["decodeStem"]} */
  decodeStem(stem, start, length) {
    requireWhole({ stem }, 0, this.#stems.length - 1);
    const library = this.#library;
    return this.#collect([this.#stems[stem]], start, length, (decoder, first, count, table) =>
      library.exports.decodeStem(
        decoder,
        stem,
        first,
        count,
        library.view(Uint32Array, table, 1)[0],
      ),
    )[0];
  }

  close() {
    this.#library.exports.destroyDecoder(this.#address);
    this.#library.mixes[this.#mixId] = undefined;
    this.#address = 0;
  }

  #opened() {
    if (!this.#address) throw new CissError("bad-argument", "the decoder is closed");
    return this.#address;
  }

  /**
   * @param {Track[]} stems @param {number} start @param {number} length
   * @param {WasmFunction} decode Takes a decoder, a start, a count and a table of buffers.
   * @returns {Sound[]}
   */
  #collect(stems, start, length, decode) {
    requireWhole({ start }, Number.MIN_SAFE_INTEGER);
    requireWhole({ length }, 0, MAX_INT);
    const [library, decoder] = [this.#library, this.#opened()];
    const sounds = stems.map(({ numberOfChannels }) =>
      Array.from({ length: numberOfChannels }, () => new Float32Array(length)),
    );
    let words = stems.length;
    const offsets = sounds.map((sound) => {
      const offset = words * WORD_BYTES;
      words += sound.length * SAMPLES_PER_CALL;
      return offset;
    });
    library.withWords(words, (table) => {
      library.view(Uint32Array, table, stems.length).set(offsets.map((offset) => table + offset));
      for (let done = 0; done < length; done += SAMPLES_PER_CALL) {
        const count = Math.min(SAMPLES_PER_CALL, length - done);
        library.check(decode(decoder, start + done, count, table));
        sounds.forEach((sound, stem) => {
          const samples = library.view(Float32Array, table + offsets[stem], count * sound.length);
          deinterleave(samples, sound, done);
        });
      }
    });
    return sounds;
  }
}

/** @param {Mix} mix @param {number} start @param {Float32Array} samples */
function interleave(mix, start, samples) {
  const channels = mix.numberOfChannels;
  const one = new Float32Array(samples.length / channels);
  for (let channel = 0; channel < channels; channel++) {
    mix.copyFromChannel(one, channel, start);
    for (let i = 0; i < one.length; i++) samples[i * channels + channel] = one[i];
  }
}

/** @param {Float32Array} samples @param {Sound} sound @param {number} start */
function deinterleave(samples, sound, start) {
  const [channels, count] = [sound.length, samples.length / sound.length];
  sound.forEach((one, channel) => {
    for (let i = 0; i < count; i++) one[start + i] = samples[i * channels + channel];
  });
}

/** @param {Record<string, number>} values @param {number} least */
function requireWhole(values, least, most = Number.MAX_SAFE_INTEGER) {
  for (const [name, value] of Object.entries(values)) {
    if (!Number.isInteger(value) || value < least || value > most) {
      const range = `a whole number from ${least} to ${most}`;
      throw new CissError("bad-argument", `${name} must be ${range}, not ${value}`);
    }
  }
}
