const FLOOR_DB = -48; // the bottom of the travel, which is silence
const CEILING_DB = 12;

const travel = (decibels) => (decibels - FLOOR_DB) / (CEILING_DB - FLOOR_DB);

/** The slider and its read-out inside `strip`. A double click returns it to 0 dB. */
export class Fader {
  constructor(strip, onchange) {
    this.input = strip.querySelector(".fader");
    this.readout = strip.querySelector(".decibels");
    this.onchange = onchange;
    Object.assign(this.input, { min: FLOOR_DB, max: CEILING_DB, step: 0.5, value: 0 });
    this.input.style.setProperty("--unity", travel(0));
    this.input.addEventListener("input", () => this.set(this.decibels));
    this.input.addEventListener("dblclick", () => this.set(0));
    this.#show();
  }

  get decibels() {
    return this.input.valueAsNumber;
  }

  get gain() {
    return this.decibels > FLOOR_DB ? 10 ** (this.decibels / 20) : 0;
  }

  set(decibels) {
    this.input.value = decibels;
    this.#show();
    this.onchange();
  }

  #show() {
    const sign = this.decibels > 0 ? "+" : this.decibels < 0 ? "−" : "";
    const text = `${sign}${this.gain ? Math.abs(this.decibels).toFixed(1) : "∞"} dB`;
    this.readout.textContent = text;
    this.input.setAttribute("aria-valuetext", text);
    this.input.style.setProperty("--fill", travel(this.decibels));
  }
}
