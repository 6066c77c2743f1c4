#include "wav_input.h"

#include <string.h>

#include "base/ieee754.h"
#include "base/integers.h"
#include "host_files.h"
#include "wav_layout.h"

enum { BUFFER_BYTES = 1 << 15, MAX_CHUNKS = 1 << 16 };

static inline void convert_integers(const uint8_t *bytes, int value_bytes, size_t count,
                                    float *values) {
    /* Bytes alone have no sign, and rest at 128. */
    const uint32_t bias = value_bytes == 1 ? UINT32_C(1) << 31 : 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t stored = little_endian(bytes + i * (size_t)value_bytes, value_bytes);
        const uint32_t aligned = (uint32_t)(stored << (32 - 8 * value_bytes)) ^ bias;
        int32_t value = 0;
        memcpy(&value, &aligned, sizeof value);
        values[i] = (float)value * 0x1p-31F;
    }
}

static void convert(const wav_input *wav, const uint8_t *bytes, size_t count, float *values) {
    if (wav->is_float && wav->value_bytes == 4) {
        for (size_t i = 0; i < count; i++) {
            const uint32_t bits = (uint32_t)little_endian(bytes + 4 * i, 4);
            memcpy(&values[i], &bits, sizeof bits);
        }
    } else if (wav->is_float) {
        for (size_t i = 0; i < count; i++) {
            values[i] = (float)double_of_bits(little_endian(bytes + 8 * i, 8));
        }
    } else if (wav->value_bytes == 2) {
        convert_integers(bytes, 2, count, values);
    } else if (wav->value_bytes == 3) {
        convert_integers(bytes, 3, count, values);
    } else {
        convert_integers(bytes, wav->value_bytes, count, values);
    }
}

static int read_samples(void *context, int64_t start, size_t count, float *samples) {
    wav_input *wav = context;
    const size_t value_bytes = (size_t)wav->value_bytes;
    const size_t most = BUFFER_BYTES / value_bytes;
    uint64_t offset = wav->data_offset + (uint64_t)(start * wav->mix.channels) * value_bytes;
    for (size_t left = count * (size_t)wav->mix.channels; left > 0;) {
        uint8_t bytes[BUFFER_BYTES];
        const size_t values = left < most ? left : most;
        if (host_read_at(wav->file, offset, values * value_bytes, bytes) != 0) {
            wav->failed = 1;
            return -1;
        }
        convert(wav, bytes, values, samples);
        offset += values * value_bytes;
        samples += values;
        left -= values;
    }
    return 0;
}

static const char *parse_format(wav_input *wav, const uint8_t *body) {
    const uint64_t stated_tag = little_endian(body, 2);
    const uint64_t tag = stated_tag == WAV_EXTENSIBLE ? little_endian(body + 24, 2) : stated_tag;
    const int channels = (int)little_endian(body + 2, 2);
    const int value_bytes = ((int)little_endian(body + 14, 2) + 7) / 8;
    const int is_known = tag == WAV_FLOAT ? value_bytes == 4 || value_bytes == 8
                                          : tag == WAV_PCM && value_bytes >= 1 && value_bytes <= 4;
    if (!is_known || channels == 0 || (int)little_endian(body + 12, 2) != channels * value_bytes) {
        return "is a WAV file of neither integers nor floats";
    }
    wav->mix.channels = channels;
    wav->mix.rate_hz = (int32_t)smaller((int64_t)little_endian(body + 4, 4), INT32_MAX);
    wav->value_bytes = value_bytes;
    wav->is_float = tag == WAV_FLOAT;
    return NULL;
}

static const char *accept_data(wav_input *wav, uint64_t offset, uint64_t bytes, uint64_t size) {
    /* A program that wrote to a pipe could not go back to state the size. */
    if (bytes == UINT32_MAX) {
        bytes = size - offset;
    }
    if (wav->value_bytes == 0) {
        return "is damaged: its samples come before their format";
    }
    if (bytes > size - offset) {
        return "is truncated";
    }
    wav->data_offset = offset;
    wav->mix.length_samples = (int64_t)bytes / wav->value_bytes / wav->mix.channels;
    return wav->mix.length_samples > 0 ? NULL : "holds no samples";
}

/* Reads `count` bytes at `offset`, with zeros for those that cannot be read. */
static void peek(FILE *file, uint64_t size, uint64_t offset, uint8_t *bytes, size_t count) {
    memset(bytes, 0, count);
    (void)host_read_at(file, offset, size - offset < count ? (size_t)(size - offset) : count,
                       bytes);
}

const char *wav_input_open(wav_input *wav, FILE *file, uint64_t size) {
    *wav = (wav_input){.mix = {.read = read_samples, .context = wav}, .file = file};
    uint8_t chunk[WAV_CHUNK_HEADER_BYTES + WAV_EXTENSIBLE_FORMAT_BYTES];
    const uint8_t *body = chunk + WAV_CHUNK_HEADER_BYTES;
    peek(file, size, 0, chunk, sizeof chunk);
    if ((memcmp(chunk, "RIFF", 4) != 0 && memcmp(chunk, "RF64", 4) != 0 &&
         memcmp(chunk, "BW64", 4) != 0) ||
        memcmp(body, "WAVE", 4) != 0) {
        return "is not a WAV file";
    }
    uint64_t long_data_bytes = UINT32_MAX;
    uint64_t offset = WAV_FIRST_CHUNK;
    for (int met = 0; met < MAX_CHUNKS && offset + WAV_CHUNK_HEADER_BYTES <= size; met++) {
        peek(file, size, offset, chunk, sizeof chunk);
        const uint64_t bytes = little_endian(chunk + 4, 4);
        offset += WAV_CHUNK_HEADER_BYTES;
        if (memcmp(chunk, "data", 4) == 0) {
            return accept_data(wav, offset, bytes == UINT32_MAX ? long_data_bytes : bytes, size);
        }
        if (memcmp(chunk, "ds64", 4) == 0) {
            long_data_bytes = little_endian(body + 8, 8);
        }
        const char *complaint = memcmp(chunk, "fmt ", 4) == 0 ? parse_format(wav, body) : NULL;
        if (complaint != NULL) {
            return complaint;
        }
        offset += bytes + bytes % 2;
    }
    return "is truncated";
}
