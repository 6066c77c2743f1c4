import { Desk } from "./desk.js";
import { followKeyboard } from "./keyboard.js";
import { asJson, requestFile } from "./request.js";
import { ServedSource } from "./served-source.js";
import { drawTicks, followPointer, formatTime } from "./timeline.js";
import { Transport } from "./transport.js";

const byId = (id) => document.getElementById(id);

function showError({ message }) {
  byId("error").textContent = message;
  byId("error").hidden = false;
}

function showNotices(notices) {
  const item = (textContent) => Object.assign(document.createElement("li"), { textContent });
  byId("notices").replaceChildren(...notices.map(item));
}

function showSong({ title, names, channels, rate_hz, length }) {
  document.title = `${title} – ciss`;
  byId("title").textContent = title;
  byId("facts").textContent = [
    names.length === 1 ? "1 stem" : `${names.length} stems`,
    { 1: "mono", 2: "stereo" }[channels] ?? `${channels} channels, heard in stereo`,
    `${rate_hz / 1000} kHz`,
  ].join(" · ");
  byId("duration").textContent = `/ ${formatTime(length / rate_hz)}`;
  byId("desk").hidden = false;
}

function showTransport({ song, position, playing, waiting, region, looping }) {
  const { style, classList } = byId("desk");
  style.setProperty("--position", position / song.length);
  style.setProperty("--loop-start", (region?.start ?? 0) / song.length);
  style.setProperty("--loop-stop", (region?.stop ?? 0) / song.length);
  classList.toggle("has-region", region !== null);
  classList.toggle("looping", looping);
  byId("now").textContent = formatTime(position / song.rate_hz, { tenths: true });
  byId("loop").ariaPressed = looping;
  byId("play").ariaLabel = playing ? "Pause" : "Play";
  byId("play").classList.toggle("playing", playing);
  byId("play").classList.toggle("waiting", waiting);
}

/** Waveforms may need the whole song decoded, so they fill in while playback has what it needs. */
async function loadWaveforms(source, transport, desk) {
  byId("lanes").ariaBusy = true;
  for (const [offset, load] of source.waveforms()) {
    await transport.supplied();
    await load().then((peaks) => desk.addPeaks(offset, peaks), showError);
  }
  byId("lanes").ariaBusy = false;
}

async function saveRemix(source, gains) {
  const button = byId("download");
  button.disabled = true;
  try {
    const href = await source.remix(gains, (done) => button.style.setProperty("--done", done));
    const download = `${source.song.title} remix.wav`;
    Object.assign(document.createElement("a"), { href, download }).click();
  } finally {
    button.disabled = false;
    button.style.removeProperty("--done");
  }
}

async function openSource() {
  const song = await requestFile("song.json", asJson);
  if (!song.files) return new ServedSource(song);
  const { PublishedSource } = await import("./published/published-source.js");
  return new PublishedSource(song);
}

async function start() {
  const source = await openSource();
  const { song } = source;
  source.opened.catch(showError);
  const transport = await Transport.create(source);
  showSong(song);
  showNotices(song.notices);
  const desk = new Desk(song, (gains) => {
    transport.setGains(gains);
    byId("download").onclick = () => saveRemix(source, gains).catch(showError);
  });

  transport.onerror = showError;
  transport.onlevels = (levels, peak) => desk.showLevels(levels, peak);
  transport.onchange = () => {
    showTransport(transport);
    if (!transport.playing) desk.clearLevels();
  };
  byId("play").addEventListener("click", () => transport.setPlaying(!transport.playing));
  byId("rewind").addEventListener("click", () => transport.rewind());
  byId("loop").addEventListener("click", () => transport.toggleLoop());
  for (const timeline of document.querySelectorAll(".timeline")) followPointer(timeline, transport);
  followKeyboard(transport, desk);
  byId("play").disabled = false;

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => desk.draw());
  new ResizeObserver(() => {
    drawTicks(byId("ticks"), song.length / song.rate_hz);
    desk.draw();
  }).observe(byId("lanes"));
  await loadWaveforms(source, transport, desk);
}

start().catch(showError);
