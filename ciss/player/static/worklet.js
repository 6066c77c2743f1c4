// Runs on the audio thread. One position counts samples for all parts, so they cannot drift apart.

const DECLICK_SECONDS = 0.002;
const GLIDE_SECONDS = 0.01;
const REPORT_SECONDS = 0.03;

class Mixer extends AudioWorkletProcessor {
  blocks = new Map(); // index -> Float32Array of (parts, channels, samples)
  position = 0;
  playing = false;
  loop = null;
  seeks = 0; // echoed in reports, so that the page can drop those from before a seek
  follows = -1; // the position that would continue the output smoothly; -1 for silence
  sinceReport = 0;
  peak = 0;

  constructor({ processorOptions: song }) {
    super();
    this.song = song;
    const parts = song.names.length + 1;
    this.targets = new Float32Array(parts).fill(1);
    this.gains = new Float32Array(parts).fill(1);
    this.levels = new Float32Array(parts);
    this.lastSamples = new Float32Array(song.downmix.length);
    this.steps = new Float32Array(song.downmix.length);
    this.port.onmessage = ({ data: { block, drop, ...state } }) => {
      if (block) this.blocks.set(block.index, block.samples);
      if (drop !== undefined) this.blocks.delete(drop);
      Object.assign(this, state);
    };
  }

  process(_, [output]) {
    const size = output[0].length;
    let done = 0;
    while (done < size) {
      const count = this.playable(size - done);
      const from = count ? this.position : -1;
      const stop = count ? done + count : size;
      if (count) this.mix(output, done, count);
      this.declick(output, done, stop, from !== this.follows);
      this.follows = count ? this.position : -1;
      done = stop;
    }
    this.report(size);
    return true;
  }

  /** How many samples can be played in one run: none while paused or waiting for a block. */
  playable(wanted) {
    const { length, block_length } = this.song;
    if (this.loop && this.position >= this.loop.stop) this.position = this.loop.start;
    const index = Math.floor(this.position / block_length);
    if (!this.playing || !this.blocks.has(index)) return 0;
    const stop = Math.min(this.loop?.stop ?? length, (index + 1) * block_length);
    return Math.min(wanted, stop - this.position);
  }

  mix(output, at, count) {
    const { block_length, channels, downmix } = this.song;
    const block = this.blocks.get(Math.floor(this.position / block_length));
    const stride = block.length / (this.gains.length * channels);
    if (this.follows < 0) this.gains.set(this.targets);
    for (let part = 0; part < this.gains.length; part++) {
      const gain = this.gains[part];
      const gap = this.targets[part] - gain;
      const glide = Math.abs(gap) < 1e-4 ? 0 : GLIDE_SECONDS * sampleRate;
      const slope = gap / Math.max(count, glide);
      let level = this.levels[part];
      for (let channel = 0; channel < channels; channel++) {
        const first = (part * channels + channel) * stride + (this.position % block_length);
        for (let speaker = 0; speaker < output.length; speaker++) {
          const samples = output[speaker];
          const share = downmix[speaker][channel];
          if (share === 0) continue;
          for (let i = 0; i < count; i++) {
            const sample = block[first + i] * (gain + slope * i);
            samples[at + i] += share * sample;
            level = Math.max(level, Math.abs(sample));
          }
        }
      }
      this.gains[part] += slope * count;
      this.levels[part] = level;
    }
    this.position += count;
  }

  /** Where the sound jumps (seek, pause, loop), let the step die away instead of clicking. */
  declick(output, start, stop, jumped) {
    const decay = Math.exp(-1 / (DECLICK_SECONDS * sampleRate));
    for (let channel = 0; channel < output.length; channel++) {
      const samples = output[channel];
      let step = jumped ? this.lastSamples[channel] - samples[start] : this.steps[channel];
      for (let i = start; i < stop; i++) {
        this.peak = Math.max(this.peak, Math.abs(samples[i]));
        samples[i] += step;
        step *= decay;
      }
      this.steps[channel] = Math.abs(step) < 1e-9 ? 0 : step;
      this.lastSamples[channel] = samples[stop - 1];
    }
  }

  report(size) {
    this.sinceReport += size;
    if (!this.playing || this.sinceReport < REPORT_SECONDS * sampleRate) return;
    const { seeks, position, levels, peak } = this;
    this.port.postMessage({ seeks, position, levels, peak });
    this.levels.fill(0);
    this.peak = this.sinceReport = 0;
  }
}

registerProcessor("mixer", Mixer);
