// Decodes stretches of an Ogg Opus file with WebCodecs. A decoder stalls while its thread is busy,
// so it cannot share one with libciss.

import { OPUS_RATE_HZ, readOggOpus } from "./ogg-opus.js";
import { answerCalls } from "./worker-calls.js";

const PRE_ROLL_SAMPLES = 24000; // after which a decoder has forgotten, to a float, where it began

let packets, configuration;

function open({ bytes, numberOfChannels }) {
  const file = readOggOpus(new Uint8Array(bytes));
  packets = file.packets;
  configuration = {
    codec: "opus",
    sampleRate: OPUS_RATE_HZ,
    numberOfChannels,
    description: file.head,
  };
}

/** `length` samples from `first` on, as (channels, samples). */
async function decode({ first, length }) {
  const { numberOfChannels } = configuration;
  const needed = packets.filter(
    ({ start, stop }) => stop > first - PRE_ROLL_SAMPLES && start < first + length,
  );
  if (!needed.length) throw new Error("its sound is cut short");
  const samples = new Float32Array(numberOfChannels * length);
  let place = needed[0].start - first;

  function output(sound) {
    const frameOffset = Math.max(-place, 0);
    const frameCount = Math.min(sound.numberOfFrames, length - place) - frameOffset;
    for (let planeIndex = 0; frameCount > 0 && planeIndex < numberOfChannels; planeIndex++) {
      const room = samples.subarray(planeIndex * length + place + frameOffset);
      sound.copyTo(room, { planeIndex, frameOffset, frameCount, format: "f32-planar" });
    }
    place += sound.numberOfFrames;
    sound.close();
  }

  const decoder = new AudioDecoder({ output, error: () => {} }); // flush reports it
  decoder.configure(configuration);
  for (const { data, start } of needed) {
    const timestamp = Math.round(((start - needed[0].start) * 1e6) / OPUS_RATE_HZ);
    decoder.decode(new EncodedAudioChunk({ type: "key", timestamp, data }));
  }
  await decoder.flush();
  decoder.close();
  // Stems from a mix that is out of step would be wrong, and nothing else would show it.
  if (first + place !== needed.at(-1).stop)
    throw new Error("this browser loses samples of its sound");
  return samples;
}

answerCalls({ open, decode });
