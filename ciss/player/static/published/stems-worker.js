// Takes the mix apart, off the page's thread.

import { open as openFile } from "../libciss/ciss.js";
import { asBytes, requestFile } from "../request.js";
import { OpusMix, readPadded, WholeMix } from "./mixes.js";
import { Parts, remixBlock } from "./parts.js";
import { SegmentGuide } from "./segment-guide.js";
import { loadImageFit } from "./stem-images.js";
import { answerCalls } from "./worker-calls.js";

// For the segments that others need. Some browsers say when a device has less than 4 GiB.
const SPARE_BYTES = 150e6 * Math.min((navigator.deviceMemory ?? 4) / 4, 1);

let guide;
// They go through the song at their own pace, and each needs the block before.
let playing, saving;

/** The mix comes either as decoded `channels`, or as the bytes of an `opus` file. */
async function open({ song, sideData, channels, opus }) {
  const [mix, file, fitImages] = await Promise.all([
    channels
      ? new WholeMix(channels, song.rate_hz)
      : OpusMix.open(opus, song.channels, song.length),
    openFile(sideData),
    requestFile(new URL("stem-images.wasm", import.meta.url), asBytes).then(loadImageFit),
  ]);
  const { segments } = song;
  const stemChannels = file.stems.reduce((sum, stem) => sum + stem.numberOfChannels, 0);
  const segmentBytes = Float32Array.BYTES_PER_ELEMENT * stemChannels * file.segmentLength;
  const needed = new Set(segments.flatMap(({ needs }) => needs));
  const spareSegments = Math.min(Math.floor(SPARE_BYTES / segmentBytes), needed.size);
  const spareBytes = spareSegments * segmentBytes;
  const decoder = await mix.complete(() => file.createDecoder(mix, { spareBytes }));
  guide = new SegmentGuide({ segments, file, decoder, mix, spareSegments });

  const sources = {
    readMix: (start, length) => mix.complete(() => readPadded(mix, start, length)),
    readStems: (start, length, signal) => guide.read(start, length, signal),
    fitImages,
  };
  playing = new Parts(song, sources);
  saving = new Parts(song, sources);
}

const block = (index, signal) => playing.block(index, signal);

async function remixedBlock({ index, gains }, signal) {
  return remixBlock(await saving.block(index, signal), gains, saving.song.channels);
}

answerCalls({ open, block, remixedBlock }, (signal) => guide.warm(signal));
