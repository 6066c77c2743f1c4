/* The CRC-32 of zlib and PNG. */
#ifndef CISS_CRC32_H
#define CISS_CRC32_H

#include <stddef.h>
#include <stdint.h>

/* Entry [k][b] is the remainder of the byte b followed by k zeros: eight bytes take one step. */
typedef struct {
    uint32_t remainders[8][256];
} crc_table;

/* Fills the table. */
void ciss_crc_init(crc_table *table);

/* Returns the CRC of the bytes whose CRC is `crc`, followed by these. That of no bytes is 0. */
uint32_t ciss_crc_bytes(const crc_table *table, uint32_t crc, const uint8_t *bytes, size_t count);

/* Likewise for the four little-endian bytes of `word`. */
uint32_t ciss_crc_word(const crc_table *table, uint32_t crc, uint32_t word);

/* Likewise for floats, each little-endian and with -0 as +0. */
uint32_t ciss_crc_floats(const crc_table *table, uint32_t crc, const float *values, size_t count);

/* Likewise for doubles, each little-endian and just as it is. */
uint32_t ciss_crc_doubles(const crc_table *table, uint32_t crc, const double *values, size_t count);

#endif
