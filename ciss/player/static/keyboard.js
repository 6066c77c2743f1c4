import { loopBetween } from "./timeline.js";

const SKIP_SECONDS = 5;
const FINE_SKIP_SECONDS = 1;

export function followKeyboard(transport, desk) {
  const { length, rate_hz } = transport.song;

  function skip(direction, { shiftKey }) {
    const seconds = shiftKey ? FINE_SKIP_SECONDS : SKIP_SECONDS;
    transport.seek(transport.position + direction * seconds * rate_hz);
  }

  function nudge(decibels) {
    desk.selected.fader.set(desk.selected.fader.decibels + decibels);
  }

  function markIn() {
    const { position, region } = transport;
    loopBetween(transport, position, region?.stop > position ? region.stop : length);
  }

  function markOut() {
    const { position, region } = transport;
    loopBetween(transport, region?.start < position ? region.start : 0, position);
  }

  const repeating = {
    arrowleft: (event) => skip(-1, event),
    arrowright: (event) => skip(1, event),
    arrowup: () => desk.moveSelection(-1),
    arrowdown: () => desk.moveSelection(1),
    "-": () => nudge(-1),
    "+": () => nudge(1),
    "=": () => nudge(1),
  };
  const once = {
    " ": () => transport.setPlaying(!transport.playing),
    home: () => transport.rewind(),
    escape: () => transport.setLoop(null, false),
    l: () => transport.toggleLoop(),
    i: markIn,
    o: markOut,
    m: () => desk.selected.toggle("muted"),
    s: () => desk.selected.toggle("soloed"),
    r: () => desk.reset(),
    d: () => document.getElementById("download").click(),
  };

  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const key = event.key.toLowerCase();
    // A control that was reached with Tab keeps its own keys.
    if (event.target.matches("input") && /^(arrow|home)/.test(key)) return;
    if (event.target.matches("button") && key === " ") return;

    const numbered = desk.lanes[/^Digit([1-9])$/.exec(event.code)?.[1] - 1];
    const toggle = numbered && (() => numbered.toggle(event.shiftKey ? "soloed" : "muted"));
    const action = repeating[key] ?? once[key] ?? toggle;
    if (!action) return;
    event.preventDefault();
    if (!event.repeat || key in repeating) action(event);
  });

  // A control that was clicked lets go of the keys, so that Space still plays.
  document.addEventListener("pointerup", () => document.activeElement.blur());
}
