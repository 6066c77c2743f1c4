#include "wav_output.h"

#include <string.h>

#include "wav_layout.h"

enum { MAX_HEADER_BYTES = 128, MONO_SPEAKER = 0x4, STEREO_SPEAKERS = 0x3 };

/* What follows the format's tag in the identifier of an extensible format. */
static const uint8_t GUID_TAIL[] = {0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xAA, 0, 0x38, 0x9B, 0x71};

static size_t value_bytes(const ciss_track *track) {
    return track->needs_doubles ? sizeof(double) : sizeof(float);
}

static uint8_t *put_number(uint8_t *at, uint64_t value, int bytes) {
    for (int i = 0; i < bytes; i++) {
        at[i] = (uint8_t)(value >> (8 * i));
    }
    return at + bytes;
}

static uint8_t *put_bytes(uint8_t *at, const void *bytes, size_t count) {
    memcpy(at, bytes, count);
    return at + count;
}

static uint8_t *put_chunk_header(uint8_t *at, const char *name, uint64_t bytes) {
    return put_number(put_bytes(at, name, 4), bytes, 4);
}

static uint8_t *put_format(uint8_t *at, const ciss_track *track) {
    const int is_plain = (track->channels == 1 && track->speakers == MONO_SPEAKER) ||
                         (track->channels == 2 && track->speakers == STEREO_SPEAKERS);
    const uint64_t bytes = is_plain ? WAV_FORMAT_BYTES : WAV_EXTENSIBLE_FORMAT_BYTES;
    const uint64_t sample_bytes = (uint64_t)track->channels * value_bytes(track);
    at = put_chunk_header(at, "fmt ", bytes);
    at = put_number(at, is_plain ? WAV_FLOAT : WAV_EXTENSIBLE, 2);
    at = put_number(at, (uint64_t)track->channels, 2);
    at = put_number(at, (uint64_t)track->rate_hz, 4);
    at = put_number(at, (uint64_t)track->rate_hz * sample_bytes, 4);
    at = put_number(at, sample_bytes, 2);
    at = put_number(at, 8 * value_bytes(track), 2);
    at = put_number(at, bytes - WAV_FORMAT_BYTES, 2);
    if (is_plain) {
        return at;
    }
    at = put_number(at, 8 * value_bytes(track), 2);
    at = put_number(at, track->speakers, 4);
    return put_bytes(put_number(at, WAV_FLOAT, 2), GUID_TAIL, sizeof GUID_TAIL);
}

int wav_write_header(FILE *file, const ciss_track *track) {
    const uint64_t samples = (uint64_t)track->length_samples;
    const uint64_t data_bytes = samples * (uint64_t)track->channels * value_bytes(track);
    const int is_long = data_bytes + MAX_HEADER_BYTES >= UINT32_MAX;
    uint8_t header[MAX_HEADER_BYTES];
    uint8_t *const ds64 = header + WAV_FIRST_CHUNK;
    uint8_t *at =
        put_format(is_long ? ds64 + WAV_CHUNK_HEADER_BYTES + WAV_DS64_BYTES : ds64, track);
    at = put_number(put_chunk_header(at, "fact", 4), is_long ? UINT32_MAX : samples, 4);
    at = put_chunk_header(at, "data", is_long ? UINT32_MAX : data_bytes);
    const size_t header_bytes = (size_t)(at - header);
    const uint64_t riff_bytes = header_bytes - WAV_CHUNK_HEADER_BYTES + data_bytes;
    put_bytes(
        put_chunk_header(header, is_long ? "RF64" : "RIFF", is_long ? UINT32_MAX : riff_bytes),
        "WAVE", 4);
    if (is_long) {
        at = put_number(put_chunk_header(ds64, "ds64", WAV_DS64_BYTES), riff_bytes, 8);
        at = put_number(put_number(at, data_bytes, 8), samples, 8);
        put_number(at, 0, 4);
    }
    return fwrite(header, 1, header_bytes, file) == header_bytes ? 0 : -1;
}

static void reverse_bytes(uint8_t *bytes, size_t count) {
    for (size_t i = 0; i < count / 2; i++) {
        const uint8_t first = bytes[i];
        bytes[i] = bytes[count - 1 - i];
        bytes[count - 1 - i] = first;
    }
}

int wav_write_samples(FILE *file, const ciss_track *track, void *samples, size_t count) {
    const uint32_t one = 1;
    const int is_little_endian = *(const uint8_t *)&one == 1;
    const size_t values = count * (size_t)track->channels;
    for (size_t i = 0; i < values && !is_little_endian; i++) {
        reverse_bytes((uint8_t *)samples + i * value_bytes(track), value_bytes(track));
    }
    return fwrite(samples, value_bytes(track), values, file) == values ? 0 : -1;
}
