// For each song of the job: all its blocks, as the published page takes the mix apart.

import { readFileSync } from "node:fs";

import { readPadded } from "../../ciss/player/static/published/mixes.js";
import { Parts } from "../../ciss/player/static/published/parts.js";
import { loadImageFit } from "../../ciss/player/static/published/stem-images.js";
import { loadSound, readJob, saveSound } from "../support/sounds.js";

const wasm = new URL("../../ciss/player/static/published/stem-images.wasm", import.meta.url);
const fitImages = await loadImageFit(readFileSync(wasm));
const results = {};
for (const [name, { song, mix, stems }] of Object.entries(readJob())) {
  const [whole, ...each] = [mix, ...stems].map(loadSound);
  const parts = new Parts(song, {
    fitImages,
    readMix: (start, length) => readPadded(whole, start, length),
    readStems: (start, length) => each.map((stem) => readPadded(stem, start, length)),
  });
  results[name] = [];
  for (let index = 0; index * song.block_length < song.length; index++) {
    results[name].push(saveSound([await parts.block(index)]));
  }
}
console.log(JSON.stringify(results));
