// Finds the packets of an Ogg Opus file (RFC 3533 and RFC 7845). `ciss publish` has checked it.

export const OPUS_RATE_HZ = 48000;

const PAGE_HEADER_BYTES = 27;
const SERIAL_OFFSET = 14;
const FULL_LACE = 255; // the packet goes on
const PRE_SKIP_OFFSET = 10;

/**
 * Returns `packets`, each with its `data` and the `start` and `stop` of its samples, and `head`.
 * The pre-skip is taken out of the head and makes the first starts negative, since browsers do not
 * agree on when to apply it.
 */
export function readOggOpus(bytes) {
  const [headParts, , ...audio] = splitPackets(bytes); // the second holds the tags and side data
  const head = join(headParts).slice();
  let start = -new DataView(head.buffer).getUint16(PRE_SKIP_OFFSET, true);
  head.fill(0, PRE_SKIP_OFFSET, PRE_SKIP_OFFSET + 2);
  const packets = audio.map(join).map((data) => {
    const packet = { data, start, stop: start + duration(data) };
    start = packet.stop;
    return packet;
  });
  return { head, packets };
}

/** The first stream's packets, each as its parts in one page or more. */
function splitPackets(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const isPage = (at) =>
    at + PAGE_HEADER_BYTES <= bytes.length && view.getUint32(at) === 0x4f676753;
  const packets = [];
  let parts = [];
  for (let page = 0, at; isPage(page); page = at) {
    const ours = view.getUint32(page + SERIAL_OFFSET) === view.getUint32(SERIAL_OFFSET);
    let first = (at = page + PAGE_HEADER_BYTES + bytes[page + PAGE_HEADER_BYTES - 1]);
    for (const lace of bytes.subarray(page + PAGE_HEADER_BYTES, at)) {
      at += lace;
      if (!ours || lace === FULL_LACE) continue;
      packets.push([...parts, bytes.subarray(first, at)]);
      [parts, first] = [[], at];
    }
    if (ours && first < at) parts.push(bytes.subarray(first, at));
  }
  return packets;
}

function join(parts) {
  return parts.length === 1 ? parts[0] : Uint8Array.from(parts.flatMap((part) => [...part]));
}

/** A packet's samples at 48 kHz, by RFC 6716, section 3.1. */
function duration([toc, frameCount]) {
  const configuration = toc >> 3;
  const frame =
    configuration < 12
      ? [480, 960, 1920, 2880][configuration & 3] // SILK
      : configuration < 16
        ? 480 << (configuration & 1) // hybrid
        : 120 << (configuration & 3); // CELT
  return frame * [1, 2, 2, frameCount & 0x3f][toc & 3];
}
