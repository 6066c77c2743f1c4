/**
 * libciss for JavaScript: a song's mix and its side data give the song's stems.
 *
 * Sound is a `Float32Array` for each channel, with full scale at 1. Positions and lengths count
 * samples of one channel. Names follow Web Audio's.
 */

/**
 * Opens a .ciss file, or a sound file that carries one. The bytes are not copied, so they must not
 * be changed or detached while the file is used. `decodeAudioData` detaches what it is given.
 */
export function open(bytes: ArrayBuffer | Uint8Array, options?: OpenOptions): Promise<CissFile>;

export interface OpenOptions {
  /** ciss.wasm, if it cannot be had from beside this module. */
  wasm?: BufferSource | WebAssembly.Module;
}

/** A stem, or the mix as the encoder had it. */
export interface Track {
  /** Untrusted: it may be empty, equal another, or hold markup and path separators. */
  readonly name: string;
  readonly length: number;
  readonly sampleRate: number;
  readonly numberOfChannels: number;
  /** 8 to 32 if integers of that size held the original, and else 0. */
  readonly integerBits: number;
  /** The channels' speakers, as the mask of WAVE_FORMAT_EXTENSIBLE. */
  readonly speakers: number;
}

/** Open side data. It needs no closing. The stems lie on one timeline, and begin at its sample 0. */
export interface CissFile {
  /** Of the timeline: that of the longest stem. */
  readonly length: number;
  /** Of the timeline: the highest of the stems' rates. */
  readonly sampleRate: number;
  /** Decoding works in pieces of this length. */
  readonly segmentLength: number;
  /** Whether the encoder's very mix gives the stems' very samples, as far as floats hold them. */
  readonly lossless: boolean;
  readonly stems: readonly Track[];
  readonly mix: Track;
  /** Checks that `mix` is this file's mix, and finds its delay and gain. */
  createDecoder(mix: Mix, options?: DecoderOptions): Decoder;
}

export interface DecoderOptions {
  /** More memory, in which to keep decoded segments that others need. It makes seeks quicker. */
  spareBytes?: number;
}

/**
 * The listener's copy of the mix. An `AudioBuffer` is one. It may differ from the encoder's in
 * rate, channels, level and lossy coding, and start up to 2 s early or late.
 */
export interface Mix {
  readonly length: number;
  readonly sampleRate: number;
  readonly numberOfChannels: number;
  /**
   * Fills `samples` from `start` on. They always lie within the mix, but may lie anywhere in it.
   * Whatever this throws is thrown by the call that needed the samples, which may be made again.
   */
  copyFromChannel(samples: Float32Array<ArrayBuffer>, channel: number, start: number): void;
}

/** One array for each channel. */
export type Sound = Float32Array<ArrayBuffer>[];

/**
 * A call decodes whole segments and keeps the latest, so most small calls are copies and a few take
 * long: make them in a worker. After a failure, other ranges can still be decoded. Another edit of
 * the mix may fail only where it differs, as "wrong-mix".
 */
export interface Decoder {
  /** What is known so far of the copy of the mix. */
  readonly match: Match;
  /** Every stem, for `length` samples of the timeline from `start` on. */
  decode(start: number, length: number): Sound[];
  /** Like `decode`, but at the rate of the given mix and in step with it, to be taken out of it. */
  decodeInMix(start: number, length: number): Sound[];
  /** The stem numbered `stem`, with `start`, `length` and the samples at its own rate. */
  decodeStem(stem: number, start: number, length: number): Sound;
  /** Frees the decoder's memory for the file's other decoders. */
  close(): void;
}

/** How the copy of the mix relates to the encoder's. The decoder undoes the delay and the gain. */
export interface Match {
  /** In samples at the rate of the encoder's mix. Positive if the copy is late. */
  readonly delay: number;
  /** What the copy is multiplied by. Negative if it is inverted. */
  readonly gain: number;
  /** Whether any of its samples proved to differ, which limits the stems' quality. */
  readonly differs: boolean;
}

/** "unsupported" is the compressive mode, and "newer" a later version of the format. */
export type ErrorCode =
  | "bad-argument"
  | "no-memory"
  | "read-failed"
  | "invalid"
  | "damaged"
  | "newer"
  | "unsupported"
  | "wrong-mix";

/** Every failure of the decoder. The message is written to follow the file's name. */
export class CissError extends Error {
  constructor(code: ErrorCode, message: string);
  readonly code: ErrorCode;
}
