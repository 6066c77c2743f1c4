/**
 * Resolves to `fitImages(stems, mix, rateHz)`, given the bytes of stem-images.wasm, whose source is
 * in bitstream/libciss/wasm/images.
 *
 * That takes the mix's channels, and as many for each stem, and returns each stem's share of each
 * channel, stem by stem. The results last until the next call.
 */
export async function loadImageFit(wasm) {
  const { exports } = (await WebAssembly.instantiate(wasm)).instance;
  exports._initialize();
  return (stems, mix, rateHz) => {
    const { length } = mix[0];
    const address = exports.prepare(stems.length, mix.length, length, rateHz) >>> 0;
    if (!address) throw new Error("needs more memory than there is");
    const rows = [...stems.flat(), ...mix].map((samples, row) => {
      const room = new Float32Array(
        exports.memory.buffer,
        address + row * samples.byteLength,
        length,
      );
      room.set(samples);
      return room;
    });
    exports.fitImages();
    return rows.slice(0, -mix.length);
  };
}
