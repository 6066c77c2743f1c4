#include "entropy/stream_values.h"

#include <string.h>

enum {
    PART_BITS = 16, /* A wider field is read in two parts. */
    MAX_NUMBER_LENGTH = 23,
    MAX_NUMBER = (1 << 22) - 1,
    MAX_COUNT_LENGTH = 30
};

int ciss_read_field(range_decoder *stream, int bits) {
    if (bits == 0) {
        return 0;
    }
    const int spare = PROBABILITY_BITS - bits;
    const uint32_t value = range_quantile(stream) >> spare;
    range_consume(stream, value << spare, 1U << spare);
    return (int)value;
}

/* Reads `unsigned`: each of `values` is a length in bits, and becomes an integer of that length. */
static void read_unsigned(range_decoder *stream, int32_t *values, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (values[i] > 0) {
            const int width = values[i] - 1;
            values[i] = (1 << width) + ciss_read_field(stream, (int)smaller(width, PART_BITS));
        }
    }
    for (size_t i = 0; i < count; i++) {
        const int high_bits = bit_length((uint64_t)values[i] >> (PART_BITS + 1));
        values[i] += ciss_read_field(stream, high_bits) << PART_BITS;
    }
}

/* Reads the length of a number. Each is half as likely as the one before, but for the last. */
static int read_length(range_decoder *stream) {
    const uint32_t quantile = range_quantile(stream);
    uint32_t below = 0;
    uint32_t frequency = PROBABILITY_ONE / 2;
    int length = 0;
    for (; length < MAX_NUMBER_LENGTH && quantile >= below + frequency; length++) {
        below += frequency;
        frequency /= 2;
    }
    range_consume(stream, below, length < MAX_NUMBER_LENGTH ? frequency : 2);
    return length;
}

void ciss_read_numbers(range_decoder *stream, int32_t *numbers, size_t count) {
    for (size_t i = 0; i < count; i++) {
        numbers[i] = read_length(stream);
    }
    read_unsigned(stream, numbers, count);
    for (size_t i = 0; i < count; i++) {
        numbers[i] = (int32_t)unzigzag((uint64_t)numbers[i]);
        if (!within(numbers[i], MAX_NUMBER)) {
            range_reject(stream, "a number in a payload is too large");
            numbers[i] = 0;
        }
    }
}

void ciss_read_counts(range_decoder *stream, int32_t *counts, size_t count) {
    ciss_read_numbers(stream, counts, count);
    int32_t length = 0;
    for (size_t i = 0; i < count; i++) {
        length += counts[i];
        if (length < 0 || length > MAX_COUNT_LENGTH) {
            range_reject(stream, "the length of a count is out of range");
            length = 0;
        }
        counts[i] = length;
    }
    read_unsigned(stream, counts, count);
}

void ciss_read_bits(range_decoder *stream, bit_queue *queue) {
    int32_t bytes = 0;
    ciss_read_counts(stream, &bytes, 1);
    if ((size_t)bytes > stream->size + SPARE_BIT_BYTES) {
        range_reject(stream, "a payload claims more low bits than it can hold");
        bytes = 0;
    }
    for (int32_t i = 0; i < bytes; i++) {
        queue->bytes[i] = (uint8_t)ciss_read_field(stream, 8);
    }
    memset(queue->bytes + bytes, 0, BIT_WINDOW_BYTES);
    queue->count = (uint64_t)bytes * 8;
    queue->position = 0;
}
