#include "container/header_chunk.h"

#include "base/integers.h"
#include "container/utf8_repair.h"

enum {
    MAX_SECONDS = 24 * 60 * 60,
    MAX_SEGMENT_SAMPLES = 1 << 21,
    MAX_SEGMENT_VALUES = 1 << 25,
    MAX_SEGMENTS = 1 << 20,
    MAX_START = 16384
};

enum { CHANNELS_MASK = 7, FORMAT_SHIFT = 3, FORMAT_MASK = 3, HAS_RATE = 64, HAS_LENGTH = 128 };

int64_t ciss_covered_samples(int64_t length, int32_t own_rate_hz, int32_t rate_hz) {
    return ceil_quotient(length * rate_hz, own_rate_hz);
}

/* Parses a track record. A rate or length that it leaves out is that of `before`. */
static fault parse_track(byte_fields *body, const ciss_track *before, ciss_track *track,
                         char *name) {
    static const int32_t INTEGER_BITS[] = {16, 24, 0};
    const uint32_t flags = ciss_field_unsigned(body, 1);
    const uint32_t format = (flags >> FORMAT_SHIFT) & FORMAT_MASK;
    const int64_t rate_hz = flags & HAS_RATE ? ciss_field_varint(body) : before->rate_hz;
    const int64_t length = flags & HAS_LENGTH ? ciss_field_varint(body) : before->length_samples;
    const byte_fields text = ciss_field_blob(body);
    TRY(ciss_fields_check(body));
    if (format >= sizeof INTEGER_BITS / sizeof *INTEGER_BITS) {
        return invalid("a track has an unknown sample format");
    }
    if (rate_hz < MIN_RATE_HZ || rate_hz > MAX_RATE_HZ) {
        return invalid("a track's rate is not from 1 to 384 kHz");
    }
    if (length < 1 || length > MAX_SECONDS * rate_hz) {
        return invalid("a track's length is not from 1 sample to 24 hours");
    }
    track->name = name;
    track->name_bytes = ciss_utf8_repair(text.next, text.left, name, MAX_NAME_BYTES);
    track->length_samples = length;
    track->rate_hz = (int32_t)rate_hz;
    track->channels = (int32_t)(flags & CHANNELS_MASK) + 1;
    track->integer_bits = INTEGER_BITS[format];
    return track->name_bytes <= MAX_NAME_BYTES ? success() : invalid("a name is too long");
}

static fault parse_tracks(song_header *header, byte_fields *body) {
    /* Nothing comes before the mix, so what it leaves out is out of range. */
    const ciss_track nothing = {0};
    ciss_info *info = &header->info;
    TRY(parse_track(body, &nothing, &info->mix, header->names[CISS_MAX_STEMS]));
    for (int s = 0; s < info->stem_count; s++) {
        ciss_track *stem = &header->stems[s];
        TRY(parse_track(body, s == 0 ? &info->mix : stem - 1, stem, header->names[s]));
        header->stem_channels += stem->channels;
        header->first_channel[s + 1] = header->stem_channels;
    }
    info->stems = header->stems;
    return ciss_fields_end(body);
}

static fault parse_starts(song_header *header, byte_fields body) {
    if (body.next == NULL) {
        return success();
    }
    if (header->mode != MODE_MAIN) {
        return invalid("only the main mode has a starts chunk");
    }
    for (int s = 0; s < header->info.stem_count; s++) {
        const int64_t start = ciss_field_varint(&body);
        if (start > MAX_START) {
            return invalid("a stem starts too late");
        }
        header->starts[s] = (int)start;
    }
    return ciss_fields_end(&body);
}

static fault parse_formats(song_header *header, byte_fields body) {
    enum { INTEGER_32 = 3, SINGLE, DOUBLE };
    header->info.lossless = header->mode == MODE_LOSSLESS;
    if (header->info.lossless != (body.next != NULL)) {
        return invalid("the lossless mode, and no other, has a formats chunk");
    }
    for (int s = 0; s < header->info.stem_count && header->info.lossless; s++) {
        const int format = (int)ciss_field_unsigned(&body, 1);
        if (format > DOUBLE) {
            return invalid("a stem has an unknown lossless format");
        }
        header->stems[s].integer_bits = format <= INTEGER_32 ? 8 * (format + 1) : 0;
        header->stems[s].needs_doubles = format == INTEGER_32 || format == DOUBLE;
    }
    return ciss_fields_end(&body);
}

/* Finds the rate and the length of the timeline. */
static fault lay_timeline(song_header *header) {
    ciss_info *info = &header->info;
    const ciss_track *mix = &info->mix;
    const int64_t latest_end = mix->length_samples + (int64_t)MAX_OUTLAST_SECONDS * mix->rate_hz;
    int64_t lowest_hz = mix->rate_hz;
    for (int s = 0; s < info->stem_count; s++) {
        info->rate_hz = (int32_t)larger(info->rate_hz, info->stems[s].rate_hz);
        lowest_hz = smaller(lowest_hz, info->stems[s].rate_hz);
    }
    if (larger(info->rate_hz, mix->rate_hz) > MAX_RATE_RATIO * lowest_hz) {
        return invalid("the tracks' rates are more than 48 times apart");
    }
    for (int s = 0; s < info->stem_count; s++) {
        const int64_t length = info->stems[s].length_samples;
        const int32_t rate_hz = info->stems[s].rate_hz;
        if (ciss_covered_samples(length, rate_hz, mix->rate_hz) > latest_end) {
            return invalid("a stem outlasts the mix by more than 10 minutes");
        }
        const int64_t covered = ciss_covered_samples(length, rate_hz, info->rate_hz);
        info->length_samples = larger(info->length_samples, covered);
        header->timeline_samples = larger(header->timeline_samples, header->starts[s] + covered);
    }
    return success();
}

static fault cut_segments(song_header *header, int64_t units) {
    if (units < 1 || units > MAX_SEGMENT_SAMPLES / SEGMENT_UNIT_SAMPLES) {
        return invalid("the length of a segment is out of range");
    }
    const int64_t samples = units * SEGMENT_UNIT_SAMPLES;
    const int64_t count = ceil_quotient(header->timeline_samples, samples);
    if (samples * header->stem_channels > MAX_SEGMENT_VALUES) {
        return invalid("a segment is too long for this many channels");
    }
    if (count > MAX_SEGMENTS) {
        return invalid("it has too many segments");
    }
    header->info.segment_samples = (int32_t)samples;
    header->segment_count = (int)count;
    return success();
}

fault ciss_header_parse(song_header *header, byte_fields body, byte_fields starts,
                        byte_fields formats) {
    const int64_t mode = ciss_field_varint(&body);
    if (mode >= MODE_COUNT) {
        return failure(CISS_NEWER, "it uses an unknown mode");
    }
    header->mode = (coding_mode)mode;
    const int64_t segment_units = ciss_field_varint(&body);
    header->delay_samples = ciss_field_signed(&body);
    const int64_t stem_count = ciss_field_varint(&body);
    TRY(ciss_fields_check(&body));
    if (stem_count < 1 || stem_count > CISS_MAX_STEMS) {
        return invalid("the number of stems is not from 1 to 64");
    }
    header->info.stem_count = (int32_t)stem_count;
    TRY(parse_tracks(header, &body));
    TRY(parse_starts(header, starts));
    TRY(parse_formats(header, formats));
    TRY(lay_timeline(header));
    if (!within(header->delay_samples, (int64_t)MAX_SECONDS * header->info.rate_hz)) {
        return invalid("the delay is more than 24 hours");
    }
    return cut_segments(header, segment_units);
}

segment_span ciss_segment_span(const song_header *header, int number) {
    const ciss_info *info = &header->info;
    const int64_t end =
        ceil_quotient(header->timeline_samples, SEGMENT_UNIT_SAMPLES) * SEGMENT_UNIT_SAMPLES;
    segment_span span;
    span.number = number;
    span.start = (int64_t)number * info->segment_samples;
    span.samples = (int)smaller(info->segment_samples, end - span.start);
    span.is_first = number == 0;
    span.is_last = number == header->segment_count - 1;
    return span;
}
