#include "repeats/prediction_taps.h"

#include "entropy/stream_values.h"

enum { MAX_LAGS = 4096, MAX_SPAN_TAPS = 3, MAX_TAP_GAIN = 64, SHIFT_BIAS = 1 << 26 };

enum { LOWEST_REGION, AFTER_ZERO, AFTER_EQUALS, AFTER_CHANGE, GAIN_CONTEXTS };

static const symbol_table GAIN_TABLES[GAIN_CONTEXTS] = {
    {1, 13, 33, 5}, {8, 9, 18, 0}, {6, -2, 20, 1}, {1, -1, 20, 1}};

void ciss_taps_reserve(prediction_taps *list, arena *pool, int stems, int64_t frames) {
    RESERVE(pool, list->taps, MAX_SPAN_TAPS * frames * stems);
    RESERVE(pool, list->lags, MAX_LAGS);
    RESERVE(pool, list->span_frames, frames);
}

static fault read_lags(prediction_lag *lags, range_decoder *stream, int count, int references) {
    /* A shift has 27 bits, and `fields` gives the low 16 of all before the others. */
    for (prediction_lag *lag = lags; lag < lags + count; lag++) {
        lag->reference = ciss_read_field(stream, 4);
        lag->shift = ciss_read_field(stream, 16) - SHIFT_BIAS;
        if (lag->reference >= references) {
            range_reject(stream, "a lag names a reference that its segment lacks");
        }
    }
    for (prediction_lag *lag = lags; lag < lags + count; lag++) {
        lag->shift += ciss_read_field(stream, 11) << 16;
    }
    return range_check(stream);
}

/* Appends a stem's taps, as yet without lags. */
static fault read_spans(prediction_taps *list, range_decoder *stream, int stem, int frames) {
    int32_t count = 0;
    ciss_read_numbers(stream, &count, 1);
    if (count < 1 || count > frames) {
        return invalid("the number of spans is out of range");
    }
    ciss_read_counts(stream, list->span_frames, (size_t)count);
    prediction_tap tap = {.stem = stem};
    for (int span = 0; span < count; span++) {
        const int32_t length = list->span_frames[span];
        if (length < 1 || length > frames - tap.end_frame) {
            return invalid("a span is empty, or passes the end of its segment");
        }
        tap.first_frame = tap.end_frame;
        tap.end_frame += length;
        for (int left = ciss_read_field(stream, 2); left > 0; left--) {
            list->taps[list->count++] = tap;
        }
    }
    return tap.end_frame == frames ? success() : invalid("the spans do not fill their segment");
}

static fault choose_lags(prediction_taps *list, range_decoder *stream, int first_tap,
                         int lag_count) {
    for (int i = first_tap; i < list->count; i++) {
        const int lag = ciss_read_field(stream, bit_length((uint64_t)lag_count - 1));
        if (lag >= lag_count) {
            return invalid("a tap names a lag that its stem lacks");
        }
        list->taps[i].lag = list->lags[lag];
    }
    return success();
}

static int gain_context(const int8_t *gains, int region) {
    if (region == 0) {
        return LOWEST_REGION;
    }
    if (gains[region - 1] == 0) {
        return AFTER_ZERO;
    }
    return region > 1 && gains[region - 1] == gains[region - 2] ? AFTER_EQUALS : AFTER_CHANGE;
}

static fault read_gains(prediction_taps *list, range_decoder *stream, symbol_queues *queues) {
    TRY(ciss_queues_read(queues, stream, GAIN_TABLES, GAIN_CONTEXTS,
                         (int64_t)REGIONS * list->count));
    for (int region = 0; region < REGIONS; region++) {
        for (prediction_tap *tap = list->taps; tap < list->taps + list->count; tap++) {
            const int32_t gain = (region > 0 ? tap->gains[region - 1] : 0) +
                                 queue_take(queues, gain_context(tap->gains, region));
            if (!within(gain, MAX_TAP_GAIN)) {
                return invalid("the gain of a tap is out of range");
            }
            tap->gains[region] = (int8_t)gain;
        }
    }
    return ciss_queues_end(queues);
}

fault ciss_taps_read(prediction_taps *list, range_decoder *stream, symbol_queues *queues, int stems,
                     int frames, int references) {
    int32_t lag_counts[CISS_MAX_STEMS];
    ciss_read_numbers(stream, lag_counts, (size_t)stems);
    list->count = 0;
    for (int s = 0; s < stems; s++) {
        const int first_tap = list->count;
        if (lag_counts[s] < 0 || lag_counts[s] > MAX_LAGS) {
            return invalid("the number of lags is out of range");
        }
        if (lag_counts[s] > 0) {
            TRY(read_lags(list->lags, stream, lag_counts[s], references));
            TRY(read_spans(list, stream, s, frames));
            TRY(choose_lags(list, stream, first_tap, lag_counts[s]));
        }
    }
    return read_gains(list, stream, queues);
}
