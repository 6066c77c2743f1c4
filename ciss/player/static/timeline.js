const TICK_SECONDS = [0.1, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 14400];
const TICK_PIXELS = 64; // the least room for a label
const DRAG_PIXELS = 6; // a shorter movement is a click; a loop's edge is caught from as far
const SHORTEST_LOOP_SECONDS = 0.05;

export function formatTime(seconds, { tenths = false } = {}) {
  const count = Math.floor(seconds * 10 + 1e-6);
  const whole = Math.floor(count / 10);
  const text = `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
  return tenths ? `${text}.${count % 10}` : text;
}

export function drawTicks(ticks, seconds) {
  const least = (seconds * TICK_PIXELS) / ticks.clientWidth;
  const step = TICK_SECONDS.find((each) => each >= least) ?? seconds;
  ticks.replaceChildren();
  for (let count = 0; count * step < seconds - least / 2; count++) {
    const tick = ticks.appendChild(document.createElement("span"));
    tick.textContent = formatTime(count * step, { tenths: step < 1 });
    tick.style.left = `${(100 * count * step) / seconds}%`;
  }
}

/** Loop between two positions, given in either order, unless they are too close to mean it. */
export function loopBetween(transport, ...edges) {
  const [start, stop] = edges.map(Math.round).sort((a, b) => a - b);
  if (stop - start >= SHORTEST_LOOP_SECONDS * transport.song.rate_hz) {
    transport.setLoop({ start, stop }, true);
  }
}

/** A click seeks. A drag draws the loop, or moves the edge on which it began. */
export function followPointer(timeline, transport) {
  const { length } = transport.song;
  let press = null;

  function positionOf({ clientX }) {
    const { left, width } = timeline.getBoundingClientRect();
    return length * Math.min(Math.max((clientX - left) / width, 0), 1);
  }

  function oppositeEdge(event) {
    if (!transport.region) return undefined;
    const { start, stop } = transport.region;
    const near = (edge) =>
      (Math.abs(edge - positionOf(event)) * timeline.clientWidth) / length < DRAG_PIXELS;
    return near(stop) ? start : near(start) ? stop : undefined;
  }

  timeline.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    timeline.setPointerCapture(event.pointerId);
    const moving = oppositeEdge(event);
    press = { x: event.clientX, anchor: moving ?? positionOf(event), fresh: moving === undefined };
  });
  timeline.addEventListener("pointermove", (event) => {
    timeline.style.cursor = oppositeEdge(event) === undefined ? "" : "ew-resize";
    if (!press) return;
    press.dragged ||= Math.abs(event.clientX - press.x) >= DRAG_PIXELS;
    if (press.dragged) loopBetween(transport, press.anchor, positionOf(event));
  });
  timeline.addEventListener("pointerup", (event) => {
    if (press && !press.dragged) transport.seek(positionOf(event));
    else if (press?.fresh && transport.looping) transport.rewind();
  });
  timeline.addEventListener("lostpointercapture", () => (press = null));
}
