// For each file of the job: its description and stems, or the failure, as the ES module gives them.

import { readFileSync } from "node:fs";

import { CissError, open } from "../../ciss/player/static/libciss/ciss.js";
import { loadSound, readJob, saveSound } from "../support/sounds.js";

async function decode({ path, mix }) {
  const file = await open(readFileSync(path));
  const decoder = file.createDecoder(loadSound(mix));
  const stems = file.stems.map(({ length }, stem) => decoder.decodeStem(stem, 0, length));
  return { file, stems: stems.map(saveSound), match: decoder.match };
}

function describeFailure(error) {
  if (!(error instanceof CissError)) throw error;
  return { code: error.code, message: error.message };
}

const results = {};
for (const [name, task] of Object.entries(readJob())) {
  results[name] = await decode(task).catch(describeFailure);
}
console.log(JSON.stringify(results));
