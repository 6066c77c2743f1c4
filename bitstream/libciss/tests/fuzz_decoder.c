/* libFuzzer's target: opens any bytes, and decodes them against noise. It aborts if the library
 * gives samples that are not finite, or other samples for the same range. */
#include <stdlib.h>

#include "base/ieee754.h"
#include "base/integers.h"
#include "container/open_file.h"

enum {
    MEMORY_BYTES = 1 << 29,
    MAX_SEGMENT_VALUES = 1 << 18, /* Larger segments are valid, but only slow the search. */
    RANGE_SAMPLES = 1500,
    RARELY = 32 /* Matching and resampling are slow, so only one case in so many does each. */
};

/* NOLINTNEXTLINE(*-identifier-naming,*-internal-linkage): libFuzzer's name. */
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

typedef float stem_range[RANGE_SAMPLES * CISS_MAX_CHANNELS];

static int read_noise(void *context, int64_t start, size_t count, float *samples) {
    const ciss_mix *mix = context;
    if (start < 0 || start + (int64_t)count > mix->length_samples) {
        abort();
    }
    const uint32_t first = (uint32_t)(start * mix->channels);
    for (uint32_t i = 0; i < count * (size_t)mix->channels; i++) {
        samples[i] = (float)((first + i) * (first + i) * 0x9E3779B9U >> 16) * 0x1p-17F - 0.25F;
    }
    return 0;
}

static void decode_ranges(ciss_decoder *decoder, const ciss_info *info) {
    static stem_range ranges[CISS_MAX_STEMS];
    static stem_range again;
    float *stems[CISS_MAX_STEMS];
    for (int s = 0; s < info->stem_count; s++) {
        stems[s] = ranges[s];
    }
    const int64_t end = info->length_samples - RANGE_SAMPLES / 2;
    if (ciss_decode_in_mix(decoder, -1, RANGE_SAMPLES, stems, NULL) != CISS_OK ||
        ciss_decode(decoder, end, RANGE_SAMPLES, stems, NULL) != CISS_OK) {
        return;
    }
    for (int s = 0; s < info->stem_count; s++) {
        if (!all_within(ranges[s], (size_t)RANGE_SAMPLES * (size_t)info->stems[s].channels,
                        FLT_MAX)) {
            abort();
        }
    }
    const ciss_track *first = &info->stems[0];
    (void)ciss_decode_stem(decoder, 0, first->length_samples / 2, RANGE_SAMPLES, again, NULL);
    if (first->rate_hz == info->rate_hz &&
        (ciss_decode_stem(decoder, 0, end, RANGE_SAMPLES, again, NULL) != CISS_OK ||
         memcmp(again, ranges[0], RANGE_SAMPLES * sizeof(float) * (size_t)first->channels) != 0)) {
        abort();
    }
}

/* `dice` is a number that the file gives, so that each case can be run again. */
static void decode_file(ciss_file *file, unsigned dice) {
    static uint8_t memory[MEMORY_BYTES];
    const ciss_info *info = ciss_file_info(file);
    ciss_mix mix = {
        info->mix.length_samples, info->mix.rate_hz, info->mix.channels, NULL, read_noise, &mix};
    if (dice % RARELY == 0) {
        mix.rate_hz = mix.rate_hz / 8 * 7;
        mix.channels = (int32_t)(dice / RARELY % CISS_MAX_CHANNELS) + 1;
    }
    ciss_decoder *decoder = NULL;
    if (dice % RARELY == 1 && mix.length_samples <= MAX_SEGMENT_VALUES) {
        (void)ciss_decoder_create(file, &mix, memory, sizeof memory, &decoder, NULL);
    }
    if (decoder == NULL) {
        /* Noise is nobody's mix. */
        file->signature.present = 0;
        (void)ciss_decoder_create(file, &mix, memory, sizeof memory, &decoder, NULL);
    }
    if (decoder != NULL) {
        decode_ranges(decoder, info);
    }
    ciss_decoder_destroy(decoder);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    ciss_file *file = NULL;
    if (ciss_open_memory(bytes, size, &file, NULL) == CISS_OK) {
        const song_header *header = &file->header;
        if (ciss_segment_span(header, 0).samples * header->stem_channels <= MAX_SEGMENT_VALUES) {
            decode_file(file, bytes[size - 1]);
        }
    }
    ciss_close(file);
    return 0;
}
