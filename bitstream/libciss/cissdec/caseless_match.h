/* Compares names as a file system may: without regard to case or to Unicode composition. */
#ifndef CISSDEC_CASELESS_MATCH_H
#define CISSDEC_CASELESS_MATCH_H

#include <stddef.h>
#include <stdint.h>

/* The format's 1024 bytes, and a suffix. */
enum { MAX_NAME_CHARACTERS = 1040, MAX_EXPANSION = 4 };

typedef struct {
    size_t length;
    int32_t codes[MAX_NAME_CHARACTERS];
} unicode_name;

/* Equal for names that are a canonical caseless match (Unicode, section 3.13). */
typedef struct {
    size_t length;
    int32_t codes[MAX_NAME_CHARACTERS * MAX_EXPANSION];
} caseless_key;

/* Sets `key` to that of `name`. */
void caseless_key_of(const unicode_name *name, caseless_key *key);

/* Returns whether two keys are equal. */
int caseless_keys_match(const caseless_key *a, const caseless_key *b);

#endif
