/* libciss as WebAssembly sees it. ciss/player/static/libciss/ciss.js is the other half.
 *
 * One instance holds one file. No struct crosses the boundary, so that the JavaScript knows no
 * layouts, and 64-bit counts cross as doubles, which hold them exactly.
 */
#include <stdlib.h>

#include "ciss.h"
#include "export.h"

int IMPORT(readBytes)(double offset, size_t count, void *bytes);
int IMPORT(readSamples)(void *mix_id, double start, size_t count, float *samples);
void IMPORT(takeTimeline)(double length, int rate_hz, int segment_samples, int lossless);
void IMPORT(takeTrack)(const char *name, size_t name_bytes, double length, int rate_hz,
                       int channels, int integer_bits, uint32_t speakers);
void IMPORT(takeMatch)(double delay_samples, double gain, int differs);

static ciss_file *file;
static const char *cause; /* Of the latest failure. */

static int read_bytes(void *context, uint64_t offset, size_t count, void *bytes) {
    (void)context;
    return readBytes((double)offset, count, bytes);
}

static int read_samples(void *mix_id, int64_t start, size_t count, float *samples) {
    return readSamples(mix_id, (double)start, count, samples);
}

static void give_track(const ciss_track *track) {
    takeTrack(track->name, track->name_bytes, (double)track->length_samples, track->rate_hz,
              track->channels, track->integer_bits, track->speakers);
}

void *EXPORT(allocate)(size_t bytes) {
    return malloc(bytes);
}

void EXPORT(release)(void *memory) {
    free(memory);
}

const char *EXPORT(statusText)(ciss_status status) {
    return ciss_status_text(status);
}

const char *EXPORT(latestCause)(void) {
    return cause;
}

/* On success the host is given the timeline, the mix, and then each stem. */
ciss_status EXPORT(openFile)(double size) {
    ciss_status status = ciss_open(read_bytes, NULL, (uint64_t)size, &file, &cause);
    if (status != CISS_OK) {
        return status;
    }
    const ciss_info *info = ciss_file_info(file);
    takeTimeline((double)info->length_samples, info->rate_hz, info->segment_samples,
                 info->lossless);
    give_track(&info->mix);
    for (int stem = 0; stem < info->stem_count; stem++) {
        give_track(&info->stems[stem]);
    }
    return CISS_OK;
}

/* A decoder, at the head of the memory that it lives in. */
typedef struct {
    ciss_decoder *decoder;
    char memory[];
} handle;

ciss_status EXPORT(createDecoder)(void *mix_id, double length, int rate_hz, int channels,
                                  size_t spare_bytes, handle **result) {
    const ciss_mix mix = {.length_samples = (int64_t)length,
                          .rate_hz = rate_hz,
                          .channels = channels,
                          .read = read_samples,
                          .context = mix_id};
    const uint64_t bytes = (uint64_t)ciss_decoder_bytes(file, &mix) + spare_bytes;
    handle *made = bytes < PTRDIFF_MAX ? malloc(sizeof *made + (size_t)bytes) : NULL;
    if (made == NULL) {
        cause = "its decoder does not fit";
        return CISS_NO_MEMORY;
    }
    const ciss_status status =
        ciss_decoder_create(file, &mix, made->memory, (size_t)bytes, &made->decoder, &cause);
    if (status != CISS_OK) {
        free(made);
        made = NULL;
    }
    *result = made;
    return status;
}

void EXPORT(destroyDecoder)(handle *held) {
    if (held != NULL) {
        ciss_decoder_destroy(held->decoder);
        free(held);
    }
}

void EXPORT(giveMatch)(const handle *held) {
    const ciss_match *match = ciss_decoder_match(held->decoder);
    takeMatch((double)match->delay_samples, match->gain, match->differs);
}

ciss_status EXPORT(decode)(handle *held, double start, size_t count, float *const *stems) {
    return ciss_decode(held->decoder, (int64_t)start, count, stems, &cause);
}

ciss_status EXPORT(decodeInMix)(handle *held, double start, size_t count, float *const *stems) {
    return ciss_decode_in_mix(held->decoder, (int64_t)start, count, stems, &cause);
}

ciss_status EXPORT(decodeStem)(handle *held, int stem, double start, size_t count, float *samples) {
    return ciss_decode_stem(held->decoder, stem, (int64_t)start, count, samples, &cause);
}
