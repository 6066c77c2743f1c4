import { Fader } from "./fader.js";

const HUES = [45, 175, 295, 5, 245, 75, 145, 325, 215, 110];
const METER_RANGE_DB = 54;
const METER_FALL = 0.025; // of the meter's height, at each report
const MAX_ZOOM = 8; // a quiet stem is drawn larger, but bleed must not look like playing

/** One stem: its name, switches, fader, meter and waveform. */
export class Lane {
  muted = false;
  soloed = false;
  #level = 0;

  constructor(name, index, song, onchange) {
    this.element = document.getElementById("lane").content.firstElementChild.cloneNode(true);
    this.onchange = onchange;
    this.fader = new Fader(this.element, onchange);
    this.peaks = new Float32Array(Math.ceil(song.length / song.peak_length));
    this.rms = new Float32Array(this.peaks.length);
    this.span = song.length / song.peak_length;

    const find = (selector) => this.element.querySelector(selector);
    this.meter = find(".meter");
    this.canvas = find("canvas");
    this.muteButton = find(".mute");
    this.soloButton = find(".solo");
    this.element.style.setProperty("--hue", HUES[index % HUES.length]);
    find(".name").textContent = find(".name").title = this.element.ariaLabel = name;
    this.fader.input.ariaLabel = `Level of ${name}`;
    this.muteButton.ariaLabel = `Mute ${name}`;
    this.soloButton.ariaLabel = `Solo ${name}`;
    this.muteButton.addEventListener("click", () => this.toggle("muted"));
    this.soloButton.addEventListener("click", () => this.toggle("soloed"));
  }

  toggle(switchName) {
    this[switchName] = !this[switchName];
    this.onchange();
  }

  reset() {
    this.muted = this.soloed = false;
    this.fader.set(0);
  }

  gain(anySoloed) {
    return this.muted || (anySoloed && !this.soloed) ? 0 : this.fader.gain;
  }

  show(anySoloed) {
    this.muteButton.ariaPressed = this.muted;
    this.soloButton.ariaPressed = this.soloed;
    this.element.classList.toggle("silent", this.gain(anySoloed) === 0);
  }

  /** `peak` is null when playback has stopped. */
  showLevel(peak) {
    const level = 1 + (20 * Math.log10(peak)) / METER_RANGE_DB;
    this.#level = peak === null ? 0 : Math.max(level, this.#level - METER_FALL, 0);
    this.meter.style.setProperty("--level", this.#level);
  }

  get loudest() {
    return this.peaks.reduce((a, b) => Math.max(a, b), 0);
  }

  draw(loudestOfSong) {
    const { canvas } = this;
    const width = (canvas.width = Math.round(canvas.clientWidth * devicePixelRatio));
    const height = (canvas.height = Math.round(canvas.clientHeight * devicePixelRatio));
    const scale = (0.84 * height) / Math.max(this.loudest, loudestOfSong / MAX_ZOOM, 1e-4);
    const pen = canvas.getContext("2d");
    pen.fillStyle = getComputedStyle(canvas).color;
    for (const [values, alpha] of [
      [this.peaks, 0.55],
      [this.rms, 1],
    ]) {
      pen.globalAlpha = alpha;
      for (let x = 0; x < width; x++) {
        const first = Math.floor((x * this.span) / width);
        const last = Math.max(first + 1, Math.floor(((x + 1) * this.span) / width));
        const size = Math.max(1, scale * Math.max(...values.subarray(first, last)));
        pen.fillRect(x, (height - size) / 2, 1, size);
      }
    }
  }
}
