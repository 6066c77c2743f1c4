#include "container/utf8_repair.h"

#include <string.h>

/* The well-formed sequences: Unicode's table 3-7. Bytes after the second are from 0x80 to 0xBF. */
static const struct {
    uint8_t first_least, first_most, second_least, second_most, length;
} FORMS[] = {
    {0x00, 0x7F, 0x00, 0x00, 1}, {0xC2, 0xDF, 0x80, 0xBF, 2}, {0xE0, 0xE0, 0xA0, 0xBF, 3},
    {0xE1, 0xEC, 0x80, 0xBF, 3}, {0xED, 0xED, 0x80, 0x9F, 3}, {0xEE, 0xEF, 0x80, 0xBF, 3},
    {0xF0, 0xF0, 0x90, 0xBF, 4}, {0xF1, 0xF3, 0x80, 0xBF, 4}, {0xF4, 0xF4, 0x80, 0x8F, 4},
};

static const uint8_t REPLACEMENT[] = {0xEF, 0xBF, 0xBD};

/* Returns whether `bytes` begin with a whole character. `*used` becomes its length, or that of the
 * part to replace. */
static int scan_character(const uint8_t *bytes, size_t count, size_t *used) {
    *used = 1;
    for (size_t f = 0; f < sizeof FORMS / sizeof *FORMS; f++) {
        if (bytes[0] < FORMS[f].first_least || bytes[0] > FORMS[f].first_most) {
            continue;
        }
        for (; *used < FORMS[f].length && *used < count; ++*used) {
            const uint8_t least = *used == 1 ? FORMS[f].second_least : 0x80;
            const uint8_t most = *used == 1 ? FORMS[f].second_most : 0xBF;
            if (bytes[*used] < least || bytes[*used] > most) {
                break;
            }
        }
        return *used == FORMS[f].length;
    }
    return 0;
}

size_t ciss_utf8_repair(const uint8_t *bytes, size_t count, char *text, size_t room) {
    size_t written = 0;
    size_t used = 0;
    for (size_t at = 0; at < count; at += used) {
        const int whole = scan_character(bytes + at, count - at, &used);
        const size_t length = whole ? used : sizeof REPLACEMENT;
        if (written + length <= room) {
            memcpy(text + written, whole ? bytes + at : REPLACEMENT, length);
        }
        written += length;
    }
    return written;
}
