import { Fader } from "./fader.js";
import { Lane } from "./lane.js";

// Rounding may lift an untouched mix that peaks at full scale just above it.
const CLIPPING_PEAK = 1.001;

/** The lanes and the master. `ongains` gets a factor for each stem, then one for the rest. */
export class Desk {
  #overshootDb = 0;

  constructor(song, ongains) {
    const update = () => this.#update();
    this.ongains = ongains;
    this.master = new Fader(document.getElementById("master"), update);
    this.lanes = song.names.map((name, index) => new Lane(name, index, song, update));
    for (const lane of this.lanes) {
      for (const type of ["pointerdown", "focusin"]) {
        lane.element.addEventListener(type, () => this.#select(lane));
      }
      document.getElementById("lanes").append(lane.element);
    }
    this.clip = document.getElementById("clip");
    this.clip.addEventListener("click", () => {
      this.master.set(this.master.decibels - Math.ceil(2 * this.#overshootDb) / 2);
    });
    this.#select(this.lanes[0]);
    this.#update();
  }

  moveSelection(step) {
    this.#select(this.lanes[this.lanes.indexOf(this.selected) + step] ?? this.selected);
    this.selected.element.scrollIntoView({ block: "nearest" });
  }

  reset() {
    for (const lane of this.lanes) lane.reset();
    this.master.set(0);
  }

  showLevels(levels, peak) {
    this.lanes.forEach((lane, index) => lane.showLevel(levels[index]));
    if (peak < CLIPPING_PEAK) return;
    this.#overshootDb = Math.max(this.#overshootDb, 20 * Math.log10(peak));
    this.clip.hidden = false;
  }

  clearLevels() {
    for (const lane of this.lanes) lane.showLevel(null);
  }

  addPeaks(offset, { peaks, rms }) {
    this.lanes.forEach((lane, index) => {
      lane.peaks.set(peaks[index], offset);
      lane.rms.set(rms[index], offset);
    });
    this.draw();
  }

  /** Redraw the waveforms at the next frame, once, however often it is asked. */
  draw() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => {
      const loudest = Math.max(...this.lanes.map((lane) => lane.loudest));
      for (const lane of this.lanes) lane.draw(loudest);
    });
  }

  #select(selected) {
    this.selected = selected;
    for (const lane of this.lanes) lane.element.classList.toggle("selected", lane === selected);
  }

  #update() {
    const anySoloed = this.lanes.some((lane) => lane.soloed);
    const gains = [...this.lanes.map((lane) => lane.gain(anySoloed)), anySoloed ? 0 : 1];
    this.ongains(gains.map((gain) => gain * this.master.gain));
    for (const lane of this.lanes) lane.show(anySoloed);
    this.#overshootDb = 0;
    this.clip.hidden = true;
    this.draw();
  }
}
