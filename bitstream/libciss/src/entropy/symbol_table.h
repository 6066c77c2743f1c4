/* The distributions of symbols (FORMAT.md, "Tables"). Bit-exact. */
#ifndef CISS_SYMBOL_TABLE_H
#define CISS_SYMBOL_TABLE_H

#include <stdint.h>

enum { ESCAPE_SYMBOL = 31, SYMBOL_COUNT = 2 * ESCAPE_SYMBOL + 1 };

/* The four integers that describe a distribution. */
typedef struct {
    int32_t zero, skew, width, shape;
} symbol_table;

/* Returns whether each part of `table` is in its range. */
int ciss_table_is_valid(symbol_table table);

/* Sets `below[i]` to the sum of the frequencies of the symbols before `i - ESCAPE_SYMBOL`. */
void ciss_table_cumulate(symbol_table table, uint32_t below[SYMBOL_COUNT + 1]);

#endif
