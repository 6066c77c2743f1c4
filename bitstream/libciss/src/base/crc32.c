#include "base/crc32.h"

#include "base/ieee754.h"
#include "base/integers.h"

#define REFLECTED_POLYNOMIAL 0xEDB88320U

void ciss_crc_init(crc_table *table) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t remainder = byte;
        for (int zeros = 0; zeros < 8; zeros++) {
            for (int bit = 0; bit < 8; bit++) {
                remainder = (remainder >> 1) ^ ((remainder & 1) * REFLECTED_POLYNOMIAL);
            }
            table->remainders[zeros][byte] = remainder;
        }
    }
}

/* Returns the remainder of the four bytes of `word`, followed by `zeros` zeros. */
static uint32_t word_remainder(const crc_table *table, uint32_t word, int zeros) {
    return table->remainders[zeros + 3][word & 0xFF] ^
           table->remainders[zeros + 2][(word >> 8) & 0xFF] ^
           table->remainders[zeros + 1][(word >> 16) & 0xFF] ^ table->remainders[zeros][word >> 24];
}

static uint32_t crc_of_pair(const crc_table *table, uint32_t crc, uint32_t first, uint32_t second) {
    return ~(word_remainder(table, ~crc ^ first, 4) ^ word_remainder(table, second, 0));
}

uint32_t ciss_crc_word(const crc_table *table, uint32_t crc, uint32_t word) {
    return ~word_remainder(table, ~crc ^ word, 0);
}

uint32_t ciss_crc_bytes(const crc_table *table, uint32_t crc, const uint8_t *bytes, size_t count) {
    size_t i = 0;
    for (; i + 8 <= count; i += 8) {
        crc = crc_of_pair(table, crc, (uint32_t)little_endian(bytes + i, 4),
                          (uint32_t)little_endian(bytes + i + 4, 4));
    }
    for (; i < count; i++) {
        crc = ~((~crc >> 8) ^ table->remainders[0][(~crc ^ bytes[i]) & 0xFF]);
    }
    return crc;
}

/* Adding +0 turns -0 into +0, and leaves all else. */
static uint32_t word_of(float value) {
    return float_bits(value + 0.0F);
}

uint32_t ciss_crc_floats(const crc_table *table, uint32_t crc, const float *values, size_t count) {
    size_t i = 0;
    for (; i + 2 <= count; i += 2) {
        crc = crc_of_pair(table, crc, word_of(values[i]), word_of(values[i + 1]));
    }
    return i < count ? ciss_crc_word(table, crc, word_of(values[i])) : crc;
}

uint32_t ciss_crc_doubles(const crc_table *table, uint32_t crc, const double *values,
                          size_t count) {
    for (size_t i = 0; i < count; i++) {
        const uint64_t bits = double_bits(values[i]);
        crc = crc_of_pair(table, crc, (uint32_t)bits, (uint32_t)(bits >> 32));
    }
    return crc;
}
