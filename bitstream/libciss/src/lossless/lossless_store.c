#include "lossless/lossless_store.h"

#include "lossless/fine_bits.h"

enum { NO_SEGMENT = -1 };

void ciss_lossless_reserve(lossless_store *store, arena *pool, mix_copy *copy) {
    const song_header *header = &copy->file->header;
    const int64_t samples = ciss_segment_span(header, 0).samples;
    store->copy = copy;
    RESERVE(pool, store->stored_bytes, copy->file->largest_segment_bytes);
    ciss_pass_reserve(&store->pass, pool, header);
    RESERVE(pool, store->predictor, 1);
    RESERVE(pool, store->rest, header->info.mix.channels * samples);
    for (int i = 0; i < LOSSLESS_SLOTS; i++) {
        RESERVE(pool, store->slots[i], header->stem_channels * samples);
        store->held[i] = NO_SEGMENT;
    }
}

static sound_planes planes_of_segment(const lossless_store *store, int number) {
    const song_header *header = &store->copy->file->header;
    const segment_span span = ciss_segment_span(header, number);
    const sound_planes planes = {store->rest, store->slots[number % LOSSLESS_SLOTS],
                                 header->info.mix.channels,
                                 (int)smaller(span.samples, header->timeline_samples - span.start)};
    return planes;
}

/* Starts the rest as the segment's stretch of the mix, which must have the stored checksum. */
static fault load_rest(mix_copy *copy, int number, uint32_t stored_checksum, sound_planes planes) {
    const segment_span span = ciss_segment_span(&copy->file->header, number);
    const mix_stretch stretch = ciss_checked_stretch(&copy->file->header, span);
    const int64_t count = smaller(stretch.end - stretch.start, planes.samples);
    uint32_t checksum = 0;
    TRY(ciss_copy_checksum(copy, span, &checksum));
    copy->match.differs |= checksum != stored_checksum;
#ifndef FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION
    if (checksum != stored_checksum) {
        return not_the_very_mix();
    }
#endif
    memset(planes.rest, 0, (size_t)planes.rest_count * (size_t)planes.samples * sizeof(double));
    for (int64_t done = 0; done < count; done += PIECE_SAMPLES) {
        const int64_t piece = smaller(PIECE_SAMPLES, count - done);
        TRY(ciss_view_read(&copy->restored, stretch.start + done, piece, copy->piece));
        for (int c = 0; c < planes.rest_count; c++) {
            double *samples = plane_of(planes, c) + done;
            for (int64_t i = 0; i < piece; i++) {
                samples[i] = copy->piece[i * planes.rest_count + c];
            }
        }
    }
    return success();
}

static void copy_frames(const lossless_pass *pass, int c, sound_planes planes) {
    double *samples = plane_of(planes, pass->first_plane + c);
    for (int start = 0; start < pass->samples; start += LOSSLESS_FRAME_SAMPLES) {
        const lossless_frame *frame = &pass->channels[c].frames[start / LOSSLESS_FRAME_SAMPLES];
        const double *source = plane_of(planes, frame->source);
        const int64_t end = smaller(start + LOSSLESS_FRAME_SAMPLES, pass->samples);
        for (int t = start; frame->kind == FRAME_COPIED && t < end; t++) {
            samples[t] = source[t] + 0.0;
        }
    }
}

static void subtract_from_rest(const lossless_pass *pass, int c, sound_planes planes) {
    const double *samples = plane_of(planes, pass->first_plane + c);
    for (int plane = 0; plane < planes.rest_count; plane++) {
        const double send = pass->channels[c].sends[plane];
        double *rest = plane_of(planes, plane);
        for (int t = 0; t < pass->samples; t++) {
            rest[t] -= send * samples[t];
        }
    }
}

/* Decodes `store->pass`. `given` says for each plane whether a pass has given it. */
static fault decode_pass(lossless_store *store, sound_planes planes, uint8_t *given) {
    const lossless_pass *pass = &store->pass;
    for (int c = 0; c < pass->channel_count; c++) {
        if (given[pass->first_plane + c]++) {
            return invalid("two passes give one channel");
        }
        copy_frames(pass, c, planes);
    }
    TRY(ciss_predict_pass(store->predictor, pass, planes));
    for (int c = 0; c < pass->channel_count; c++) {
        double *samples = plane_of(planes, pass->first_plane + c);
        TRY(ciss_add_fine_bits(&pass->channels[c], samples, pass->samples));
        TRY(ciss_check_format(&store->copy->file->header.stems[pass->stem], samples,
                              pass->samples));
        subtract_from_rest(pass, c, planes);
    }
    return success();
}

static uint32_t stem_digest(const ciss_file *file, int stem, int number, sound_planes planes) {
    const song_header *header = &file->header;
    const int64_t count =
        ciss_lossless_start(header, stem, number + 1) - ciss_lossless_start(header, stem, number);
    uint32_t crc = 0;
    for (int c = header->first_channel[stem]; c < header->first_channel[stem + 1]; c++) {
        crc = ciss_crc_doubles(&file->crc, crc, plane_of(planes, planes.rest_count + c),
                               (size_t)count);
    }
    return crc;
}

static fault decode_segment(lossless_store *store, int number, sound_planes planes) {
    const ciss_file *file = store->copy->file;
    const song_header *header = &file->header;
    stored_segment segment;
    TRY(ciss_segment_read(file, number, store->stored_bytes, &segment));
    TRY(load_rest(store->copy, number, segment.mix_checksum, planes));
    memset(planes.stems, 0,
           (size_t)header->stem_channels * (size_t)planes.samples * sizeof(double));

    byte_fields payload = ciss_fields(segment.payload, segment.payload_bytes);
    uint32_t digests[CISS_MAX_STEMS] = {0};
    for (int s = 0; s < header->info.stem_count; s++) {
        digests[s] = ciss_field_unsigned(&payload, CRC_BYTES);
    }
    uint8_t given[(1 + CISS_MAX_STEMS) * CISS_MAX_CHANNELS] = {0};
    while (payload.left > 0) {
        TRY(ciss_pass_parse(&store->pass, &payload, header, number));
        TRY(decode_pass(store, planes, given));
    }
    TRY(ciss_fields_check(&payload));
    for (int s = 0; s < header->info.stem_count; s++) {
        if (stem_digest(file, s, number, planes) != digests[s]) {
            return invalid("a stem's samples do not have their digest");
        }
    }
    return success();
}

static fault fetch(lossless_store *store, int number, sound_planes *planes) {
    int *held = &store->held[number % LOSSLESS_SLOTS];
    *planes = planes_of_segment(store, number);
    if (*held != number) {
        *held = NO_SEGMENT;
        TRY(decode_segment(store, number, *planes));
        *held = number;
    }
    return success();
}

fault ciss_lossless_read(lossless_store *store, int stem, int64_t start, size_t count,
                         float *floats, double *doubles) {
    const song_header *header = &store->copy->file->header;
    const ciss_track *track = &header->stems[stem];
    const int64_t end = start + (int64_t)count;
    for (int64_t t = start, filled = 0; t < end;) {
        const int number =
            (int)(t * header->info.rate_hz / track->rate_hz / header->info.segment_samples);
        const int64_t origin = ciss_lossless_start(header, stem, number);
        const int64_t stop = smaller(ciss_lossless_start(header, stem, number + 1), end);
        sound_planes planes;
        TRY(fetch(store, number, &planes));
        const double *first = plane_of(planes, planes.rest_count + header->first_channel[stem]);
        for (; t < stop; t++) {
            for (int64_t c = 0; c < track->channels; c++, filled++) {
                const double sample = first[c * planes.samples + t - origin];
                if (floats != NULL) {
                    floats[filled] = (float)sample;
                } else {
                    doubles[filled] = sample;
                }
            }
        }
    }
    return success();
}
