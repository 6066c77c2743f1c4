// The other half of node_scripts.py.

import { readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";

let saved = 0;

export const readJob = () => JSON.parse(readFileSync(0, "utf8"));

/** A sound that reads like an AudioBuffer. */
export function loadSound({ path, ...shape }) {
  const all = new Float32Array(new Uint8Array(readFileSync(path)).buffer);
  const copyFromChannel = (samples, channel, start) => {
    if (start < 0 || start + samples.length > shape.length) throw new RangeError("outside the mix");
    const first = channel * shape.length + start;
    samples.set(all.subarray(first, first + samples.length));
  };
  return { ...shape, copyFromChannel };
}

export function saveSound(channels) {
  const path = resolve(`${saved++}.f32`);
  writeFileSync(
    path,
    Buffer.concat(channels.map((samples) => Buffer.from(samples.slice().buffer))),
  );
  return { path, numberOfChannels: channels.length };
}
