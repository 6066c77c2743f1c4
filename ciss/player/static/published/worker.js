// All the decoding, off the page's thread. A request is { name, argument } and a port to answer on.

import { open } from "../libciss/ciss.js";
import { asBytes, requestFile } from "../request.js";
import { OpusMix, readPadded, WholeMix } from "./mixes.js";
import { Parts, remixBlock } from "./parts.js";
import { loadImageFit } from "./stem-images.js";

// They go through the song at their own pace, and each needs the block before.
let playing, saving;

const requests = {
  /** The mix comes either as decoded `channels`, or as the bytes of an `opus` file. */
  async open({ song, sideData, channels, opus }) {
    const mix = channels
      ? new WholeMix(channels, song.rate_hz)
      : new OpusMix(new Uint8Array(opus), song.channels, song.length);
    const [file, fitImages] = await Promise.all([
      open(sideData),
      requestFile(new URL("stem-images.wasm", import.meta.url), asBytes).then(loadImageFit),
    ]);
    const decoder = await mix.complete(() => file.createDecoder(mix));
    const readMix = (start, length) => mix.complete(() => readPadded(mix, start, length));
    const readStems = (start, length) => mix.complete(() => decoder.decodeInMix(start, length));
    playing = new Parts(song, { readMix, readStems, fitImages });
    saving = new Parts(song, { readMix, readStems, fitImages });
  },

  block: (index) => playing.block(index),

  async remixedBlock({ index, gains }) {
    return remixBlock(await saving.block(index), gains, saving.song.channels);
  },
};

let latest = Promise.resolve();

onmessage = ({ data: { name, argument }, ports: [port] }) => {
  latest = latest
    .then(() => requests[name](argument))
    .then((result) => port.postMessage({ result }, result ? [result.buffer] : []))
    .catch(({ message }) => port.postMessage({ failure: message }));
};
