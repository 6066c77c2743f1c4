#include "lossless/pass_syntax.h"

#include "base/integers.h"

#define MAX_SEND (INT64_C(1) << 32)
#define UNIT_SEND 0x1p24
#define FORGETTING_STEPS 256.0

enum {
    MAX_LEAD = 1 << 21,
    MIN_LEARNING_BLOCK = 64,
    MAX_BLOCK_CODE = 2,
    MIN_EXPONENT = -160,
    MAX_EXPONENT = 32,
    LEAST_DOUBLE_EXPONENT = -1074,
    MAX_PRECISION = 53
};

void ciss_pass_reserve(lossless_pass *pass, arena *pool, const song_header *header) {
    for (int c = 0; c < PASS_CHANNELS; c++) {
        RESERVE(pool, pass->channels[c].frames,
                ciss_segment_span(header, 0).samples / LOSSLESS_FRAME_SAMPLES);
    }
}

int64_t ciss_lossless_start(const song_header *header, int stem, int number) {
    const ciss_info *info = &header->info;
    const ciss_track *track = &info->stems[stem];
    const int64_t start = (int64_t)number * info->segment_samples;
    return smaller(ciss_covered_samples(start, info->rate_hz, track->rate_hz),
                   track->length_samples);
}

/* Returns `value` if it lies from `least` to `most`. Otherwise the payload is invalid. */
static int64_t in_range(byte_fields *payload, int64_t value, int64_t least, int64_t most) {
    if (value < least || value > most) {
        ciss_fields_reject(payload, "a field of a lossless pass is out of range");
        return least;
    }
    return value;
}

static int read_in_range(byte_fields *payload, int least, int most) {
    return (int)in_range(payload, ciss_field_varint(payload), least, most);
}

static int plane_count(const song_header *header) {
    return header->info.mix.channels + header->stem_channels;
}

static fault parse_channels(lossless_pass *pass, byte_fields *payload, const song_header *header) {
    const int mix_channels = header->info.mix.channels;
    const int code = read_in_range(payload, 2 * mix_channels, 2 * plane_count(header) - 1);
    pass->first_plane = code / 2;
    pass->channel_count = 1 + code % 2;
    const int channel = pass->first_plane - mix_channels;
    pass->stem = 0;
    while (header->first_channel[pass->stem + 1] <= channel) {
        pass->stem++;
    }
    if (channel + pass->channel_count > header->first_channel[pass->stem + 1]) {
        return invalid("a pass has channels of two stems");
    }
    return ciss_fields_check(payload);
}

static fault parse_filters(lossless_pass *pass, byte_fields *payload, int planes) {
    const int own_taps = TAP_UNIT * read_in_range(payload, 1, MAX_TAP_RUNS);
    pass->long_taps = LONG_TAP_UNIT * read_in_range(payload, 0, MAX_LONG_TAPS / LONG_TAP_UNIT);
    pass->block = MIN_LEARNING_BLOCK << read_in_range(payload, 0, MAX_BLOCK_CODE);
    pass->forgetting = 1 - ciss_field_unsigned(payload, 1) / FORGETTING_STEPS;
    pass->run_count =
        pass->channel_count + read_in_range(payload, 0, MAX_TAP_RUNS - pass->channel_count);
    int taps = 0;
    for (int r = 0; r < pass->run_count; r++) {
        tap_run run = {pass->first_plane + r, -1, own_taps};
        if (r >= pass->channel_count) {
            run.plane = read_in_range(payload, 0, planes - 1);
            run.lead = (int)in_range(payload, ciss_field_signed(payload), -MAX_LEAD, MAX_LEAD);
            run.taps = TAP_UNIT * read_in_range(payload, 1, MAX_TAP_RUNS);
        }
        pass->runs[r] = run;
        taps += run.taps;
    }
    return taps <= MAX_TAPS ? ciss_fields_check(payload) : invalid("a pass has too many taps");
}

/* Parses a run of frames, and returns how many it has: at least one, and at most `left`. */
static int parse_frame_run(lossless_frame *frame, byte_fields *payload, int left, int planes) {
    const int code = read_in_range(payload, 0, 8 * left - 1);
    *frame = (lossless_frame){
        .kind = (frame_kind)in_range(payload, code % 4, FRAME_SILENT, FRAME_PREDICTED),
        .signed_zeros = code / 4 % 2,
    };
    if (frame->kind == FRAME_COPIED) {
        frame->source = read_in_range(payload, 0, planes - 1);
    } else if (frame->kind == FRAME_PREDICTED) {
        frame->exponent =
            (int)in_range(payload, ciss_field_signed(payload), MIN_EXPONENT, MAX_EXPONENT);
        frame->depth = read_in_range(payload, 0, frame->exponent - LEAST_DOUBLE_EXPONENT);
        frame->precision = frame->depth > 0 ? read_in_range(payload, 1, MAX_PRECISION) : 0;
    }
    return code / 8 + 1;
}

static void parse_channel(pass_channel *channel, byte_fields *payload, const song_header *header,
                          int frame_count) {
    for (int f = 0; f < frame_count;) {
        lossless_frame frame;
        const int end = f + parse_frame_run(&frame, payload, frame_count - f, plane_count(header));
        for (; f < end; f++) {
            channel->frames[f] = frame;
        }
    }
    for (int c = 0; c < header->info.mix.channels; c++) {
        const int64_t send = in_range(payload, ciss_field_signed(payload), -MAX_SEND, MAX_SEND);
        channel->sends[c] = (double)send / UNIT_SEND;
    }
    channel->coded = ciss_field_blob(payload);
    channel->raw = ciss_field_blob(payload);
    channel->fine = ciss_field_blob(payload);
}

fault ciss_pass_parse(lossless_pass *pass, byte_fields *payload, const song_header *header,
                      int number) {
    TRY(parse_channels(pass, payload, header));
    TRY(parse_filters(pass, payload, plane_count(header)));
    pass->samples = (int)(ciss_lossless_start(header, pass->stem, number + 1) -
                          ciss_lossless_start(header, pass->stem, number));
    for (int c = 0; c < pass->channel_count; c++) {
        parse_channel(&pass->channels[c], payload, header,
                      (int)ceil_quotient(pass->samples, LOSSLESS_FRAME_SAMPLES));
    }
    return ciss_fields_check(payload);
}
