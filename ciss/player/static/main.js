import { Desk } from "./desk.js";
import { followKeyboard } from "./keyboard.js";
import { requestJson } from "./server.js";
import { drawTicks, followPointer, formatTime } from "./timeline.js";
import { Transport } from "./transport.js";

const byId = (id) => document.getElementById(id);

function showError({ message }) {
  byId("error").textContent = message;
  byId("error").hidden = false;
}

function showSong({ title, names, channels, rate_hz, length }) {
  document.title = `${title} – ciss`;
  byId("title").textContent = title;
  byId("facts").textContent = [
    names.length === 1 ? "1 stem" : `${names.length} stems`,
    { 1: "mono", 2: "stereo" }[channels] ?? `${channels} channels`,
    `${rate_hz / 1000} kHz`,
  ].join(" · ");
  byId("duration").textContent = `/ ${formatTime(length / rate_hz)}`;
  byId("download").download = `${title} remix.wav`;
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

/** Waveforms need the whole song decoded, so they fill in while playback has what it needs. */
async function loadWaveforms(song, transport, desk) {
  byId("lanes").ariaBusy = true;
  for (let index = 0; index * song.block_length < song.length; index++) {
    await transport.supplied();
    const offset = (index * song.block_length) / song.peak_length;
    await requestJson(`peaks/${index}`).then((peaks) => desk.addPeaks(offset, peaks), showError);
  }
  byId("lanes").ariaBusy = false;
}

async function start() {
  const song = await requestJson("song");
  const transport = await Transport.create(song);
  showSong(song);
  const desk = new Desk(song, (gains) => {
    transport.setGains(gains);
    byId("download").href = `remix.wav?gains=${gains.join(",")}`;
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
  await loadWaveforms(song, transport, desk);
}

start().catch(showError);
