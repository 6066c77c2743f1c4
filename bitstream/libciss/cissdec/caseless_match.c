#include "caseless_match.h"

#include <stdlib.h>
#include <string.h>

#include "unicode_tables.h"

/* Hangul syllables decompose by arithmetic (Unicode, section 3.12). */
enum { FIRST_SYLLABLE = 0xAC00, SYLLABLES = 11172, VOWELS = 21, TAILS = 28 };
enum { FIRST_LEAD = 0x1100, FIRST_VOWEL = 0x1161, NO_TAIL = 0x11A7 };

#define ROWS(table) (sizeof(table) / sizeof *(table))

/* Returns the value of the run that holds `code`, or 0. */
static int32_t run_value(const int32_t (*runs)[4], size_t count, int32_t code) {
    for (size_t i = 0; i < count && runs[i][0] <= code; i++) {
        if (code <= runs[i][1] && (code - runs[i][0]) % runs[i][2] == 0) {
            return runs[i][3];
        }
    }
    return 0;
}

static int compare_codes(const void *a, const void *b) {
    return *(const int32_t *)a - *(const int32_t *)b;
}

/* Appends a character that does not decompose. Combining marks go in the order of their classes. */
static void append_in_order(caseless_key *key, int32_t code) {
    const int32_t rank = run_value(COMBINING, ROWS(COMBINING), code);
    size_t place = key->length++;
    for (; rank > 0 && place > 0 &&
           run_value(COMBINING, ROWS(COMBINING), key->codes[place - 1]) > rank;
         place--) {
        key->codes[place] = key->codes[place - 1];
    }
    key->codes[place] = code;
}

/* NOLINTNEXTLINE(misc-no-recursion): no character expands more than three times over. */
static void append_expanded(caseless_key *key, int32_t code) {
    const int32_t syllable = code - FIRST_SYLLABLE;
    const int32_t *parts =
        bsearch(&code, EXPANSIONS, ROWS(EXPANSIONS), sizeof *EXPANSIONS, compare_codes);
    if (parts != NULL) {
        append_expanded(key, parts[1]);
        if (parts[2] != 0) {
            append_expanded(key, parts[2]);
        }
    } else if (syllable >= 0 && syllable < SYLLABLES) {
        append_in_order(key, FIRST_LEAD + syllable / TAILS / VOWELS);
        append_in_order(key, FIRST_VOWEL + syllable / TAILS % VOWELS);
        if (syllable % TAILS != 0) {
            append_in_order(key, NO_TAIL + syllable % TAILS);
        }
    } else {
        append_in_order(key, code);
    }
}

void caseless_key_of(const unicode_name *name, caseless_key *key) {
    key->length = 0;
    for (size_t i = 0; i < name->length; i++) {
        append_expanded(key, name->codes[i]);
    }
    for (size_t i = 0; i < key->length; i++) {
        key->codes[i] += run_value(FOLDS, ROWS(FOLDS), key->codes[i]);
    }
}

int caseless_keys_match(const caseless_key *a, const caseless_key *b) {
    return a->length == b->length && memcmp(a->codes, b->codes, a->length * sizeof *a->codes) == 0;
}
