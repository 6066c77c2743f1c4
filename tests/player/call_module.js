// The ES module's calls, used well and badly, on song.ciss and the job's copies of its mix.

import { readFileSync } from "node:fs";

import { open } from "../../ciss/player/static/libciss/ciss.js";
import { loadSound, readJob, saveSound } from "../support/sounds.js";

const job = readJob();
const late = loadSound(job.late);
const file = await open(readFileSync("song.ciss"));
const decoder = file.createDecoder(late);
const firstStem = (stems) => saveSound(stems[0]);
const results = {
  onTimeline: firstStem(decoder.decode(5000, 4000)),
  inMix: firstStem(decoder.decodeInMix(5000, 4000)),
  match: decoder.match,
  failures: {},
};

function attempt(name, action) {
  try {
    action();
  } catch (error) {
    results.failures[name] = error.code ?? error.message;
  }
}

const fickle = { ...late };
const patient = file.createDecoder(fickle);
fickle.copyFromChannel = () => {
  throw new Error("not yet");
};
attempt("a read throws", () => patient.decode(5000, 4000));
fickle.copyFromChannel = late.copyFromChannel;
results.retried = firstStem(patient.decode(5000, 4000));

attempt("another song", () => file.createDecoder(loadSound(job.noise)));
attempt("a fractional start", () => decoder.decode(0.5, 1));
attempt("no such stem", () => decoder.decodeStem(3, 0, 1));
decoder.close();
attempt("a closed decoder", () => decoder.decode(0, 1));
console.log(JSON.stringify(results));
