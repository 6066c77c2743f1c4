const BLOCKS_AHEAD = 3;

/**
 * Play, pause, seek and loop; positions are in samples. It keeps the audio thread supplied with
 * the next few blocks, and no more, so that memory does not grow with the song.
 */
export class Transport {
  position = 0;
  playing = false;
  region = null; // { start, stop }
  looping = false;
  onchange = () => {};
  onlevels = () => {};
  onerror = () => {};

  #source;
  #context;
  #port;
  #seeks = 0;
  #held = new Set();
  #failures = new Map();
  #fetching = null; // { index, controller, done }

  static async create(source) {
    if (!isSecureContext) throw new Error("Browsers let this page play only over HTTPS.");
    const context = new AudioContext({ sampleRate: source.song.rate_hz });
    await context.audioWorklet.addModule("worklet.js");
    return new Transport(source, context);
  }

  constructor(source, context) {
    this.song = source.song;
    this.#source = source;
    this.#context = context;
    const mixer = new AudioWorkletNode(context, "mixer", {
      numberOfInputs: 0,
      outputChannelCount: [this.song.downmix.length],
      processorOptions: this.song,
    });
    mixer.connect(context.destination);
    this.#port = mixer.port;
    this.#port.onmessage = ({ data }) => this.#follow(data);
    this.#changed();
  }

  get waiting() {
    return this.playing && !this.#held.has(this.#blockAt(this.position));
  }

  /** Resolves when playback lacks nothing, so that other requests can wait their turn. */
  async supplied() {
    while (this.#fetching) await this.#fetching.done;
  }

  setGains(gains) {
    this.#port.postMessage({ targets: gains });
  }

  setPlaying(playing) {
    if (playing) {
      this.#context.resume();
      this.#failures.clear();
      if (this.position >= this.song.length) this.rewind();
    }
    this.playing = playing;
    this.#port.postMessage({ playing });
    this.#changed();
  }

  /** Seeking out of the loop switches it off. */
  seek(position) {
    this.position = Math.round(Math.min(Math.max(position, 0), this.song.length));
    if (this.looping && !this.#inRegion()) this.setLoop(this.region, false);
    this.#port.postMessage({ position: this.position, seeks: ++this.#seeks });
    this.#changed();
  }

  rewind() {
    this.seek(this.looping ? this.region.start : 0);
  }

  setLoop(region, looping) {
    this.region = region;
    this.looping = looping;
    this.#port.postMessage({ loop: looping ? region : null });
    if (looping && !this.#inRegion()) this.rewind();
    this.#changed();
  }

  toggleLoop() {
    this.setLoop(this.region ?? { start: 0, stop: this.song.length }, !this.looping);
  }

  #follow({ seeks, position, levels, peak }) {
    if (seeks !== this.#seeks) return;
    this.position = position;
    if (this.playing) this.onlevels(levels, peak);
    if (position >= this.song.length && !this.looping) this.setPlaying(false);
    this.#changed();
  }

  #changed() {
    const wanted = this.#upcomingBlocks();
    if (this.playing && this.#failures.has(wanted[0])) {
      this.onerror(this.#failures.get(wanted[0]));
      this.setPlaying(false);
      return;
    }
    const next = wanted.find((index) => !this.#held.has(index) && !this.#failures.has(index));
    if (this.#fetching && this.#fetching.index !== next) this.#fetching.controller.abort();
    if (!this.#fetching && next !== undefined) {
      const controller = new AbortController();
      this.#fetching = { index: next, controller, done: this.#fetch(next, controller.signal) };
    }
    this.onchange();
  }

  async #fetch(index, signal) {
    try {
      const samples = await this.#source.block(index, signal);
      this.#port.postMessage({ block: { index, samples } }, [samples.buffer]);
      this.#held.add(index);
    } catch (error) {
      if (!signal.aborted) this.#failures.set(index, error);
    }
    // A loop's first block stays, since the playhead may wrap or be sent back there at any time.
    const wanted = [...this.#upcomingBlocks(), this.#blockAt(this.region?.start ?? 0)];
    for (const drop of this.#held) {
      if (wanted.includes(drop)) continue;
      this.#held.delete(drop);
      this.#port.postMessage({ drop });
    }
    this.#fetching = null;
    this.#changed();
  }

  #upcomingBlocks() {
    const last = this.#blockAt((this.looping ? this.region.stop : this.song.length) - 1);
    const blocks = [];
    for (let index = this.#blockAt(this.position); blocks.length < BLOCKS_AHEAD; index++) {
      if (index > last && !this.looping) break;
      if (index > last) index = this.#blockAt(this.region.start);
      blocks.push(index);
    }
    return blocks;
  }

  #blockAt(position) {
    return Math.floor(position / this.song.block_length);
  }

  #inRegion() {
    return this.region.start <= this.position && this.position < this.region.stop;
  }
}
