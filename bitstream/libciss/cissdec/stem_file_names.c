#include "stem_file_names.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "caseless_match.h"

enum { MAX_FILE_NAME_BYTES = 240 };

typedef struct {
    unicode_name name;
    caseless_key key;
} keyed_name;

static int utf8_length(int32_t code) {
    return 1 + (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
}

/* Decodes UTF-8 that is known to be valid. */
static void from_utf8(const char *text, size_t bytes, unicode_name *name) {
    name->length = 0;
    for (size_t i = 0; i < bytes; i++) {
        const int32_t byte = (uint8_t)text[i];
        if ((byte & 0xC0) == 0x80) {
            name->codes[name->length - 1] = name->codes[name->length - 1] << 6 | (byte & 0x3F);
        } else {
            const int marker_bits = 1 + 2 * (byte >= 0xC0) + (byte >= 0xE0) + (byte >= 0xF0);
            name->codes[name->length++] = byte & (0xFF >> marker_bits);
        }
    }
}

static void to_utf8(const unicode_name *name, char *text) {
    static const int32_t MARKERS[] = {0x00, 0xC0, 0xE0, 0xF0};
    for (size_t i = 0; i < name->length; i++) {
        const int32_t code = name->codes[i];
        int following = utf8_length(code) - 1;
        *text++ = (char)(MARKERS[following] | code >> (6 * following));
        while (following-- > 0) {
            *text++ = (char)(0x80 | ((code >> (6 * following)) & 0x3F));
        }
    }
    *text = 0;
}

/* Returns whether one of the first `count` names, other than `own`, matches it. */
static int is_taken(const keyed_name *names, int count, const keyed_name *own) {
    for (const keyed_name *other = names; other < names + count; other++) {
        if (other != own && caseless_keys_match(&other->key, &own->key)) {
            return 1;
        }
    }
    return 0;
}

static void number_twins(keyed_name *names, int count) {
    for (int i = 0; i < count; i++) {
        caseless_key_of(&names[i].name, &names[i].key);
    }
    for (int i = 0; i < count; i++) {
        unicode_name *name = &names[i].name;
        const size_t length = name->length;
        for (int number = 2; is_taken(names, number == 2 ? i : count, &names[i]); number++) {
            char suffix[16];
            (void)snprintf(suffix, sizeof suffix, "-%d", number);
            name->length = length;
            for (const char *letter = suffix; *letter != 0; letter++) {
                name->codes[name->length++] = (uint8_t)*letter;
            }
            caseless_key_of(name, &names[i].key);
        }
    }
}

static int is_unsafe(int32_t code) {
    return code < 0x20 || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
           (code >= 0x2066 && code <= 0x2069) ||
           (code < 0x7F && strchr("/\\:*?\"<>|", (int)code) != NULL);
}

/* Returns whether `count` codes spell the lower-case `word`, in which # stands for a digit. */
static int spells(const int32_t *codes, size_t count, const char *word) {
    if (count != strlen(word)) {
        return 0;
    }
    for (size_t i = 0; i < count; i++) {
        const int32_t code = codes[i];
        const int is_digit =
            (code >= '0' && code <= '9') || code == 0xB9 || code == 0xB2 || code == 0xB3;
        const int32_t lowered = code >= 'A' && code <= 'Z' ? code - 'A' + 'a' : code;
        if (word[i] == '#' ? !is_digit : lowered != word[i]) {
            return 0;
        }
    }
    return 1;
}

/* Returns whether a system would take `name` for a device or a folder, or for no name at all. */
static int is_reserved(const unicode_name *name) {
    static const char *const DEVICES[] = {"con",  "prn",  "aux",    "nul",
                                          "com#", "lpt#", "conin$", "conout$"};
    size_t length = 0;
    while (length < name->length && name->codes[length] != '.') {
        length++;
    }
    while (length > 0 && name->codes[length - 1] == ' ') {
        length--;
    }
    int reserved = 1;
    for (size_t i = 0; i < name->length; i++) {
        reserved &= name->codes[i] == '.' || name->codes[i] == ' ';
    }
    for (size_t d = 0; d < sizeof DEVICES / sizeof *DEVICES; d++) {
        reserved |= spells(name->codes, length, DEVICES[d]);
    }
    return reserved;
}

static void make_safe(unicode_name *name) {
    size_t kept = 0;
    for (int bytes = 0; kept < name->length; kept++) {
        if (is_unsafe(name->codes[kept])) {
            name->codes[kept] = '_';
        }
        bytes += utf8_length(name->codes[kept]);
        if (bytes > MAX_FILE_NAME_BYTES) {
            break;
        }
    }
    name->length = kept;
    if (is_reserved(name)) {
        memmove(name->codes + 1, name->codes, name->length++ * sizeof *name->codes);
        name->codes[0] = '_';
    }
}

int name_stem_files(const ciss_info *info, file_name *names) {
    keyed_name *keyed = calloc((size_t)info->stem_count, sizeof *keyed);
    if (keyed == NULL) {
        return -1;
    }
    for (int s = 0; s < info->stem_count; s++) {
        from_utf8(info->stems[s].name, info->stems[s].name_bytes, &keyed[s].name);
    }
    number_twins(keyed, info->stem_count);
    for (int s = 0; s < info->stem_count; s++) {
        make_safe(&keyed[s].name);
    }
    number_twins(keyed, info->stem_count);
    for (int s = 0; s < info->stem_count; s++) {
        to_utf8(&keyed[s].name, names[s]);
    }
    free(keyed);
    return 0;
}
