/* Reads the container's fields from bytes in memory (FORMAT.md, "Fields").
 *
 * A field that is invalid reads as zero, as does all that follows, and leaves `broken` set. So a
 * parser reads on, and asks once.
 */
#ifndef CISS_BYTE_FIELDS_H
#define CISS_BYTE_FIELDS_H

#include "base/fault.h"

enum { MAX_VARINT_BYTES = 9 };

typedef struct {
    const uint8_t *next;
    size_t left;
    const char *broken; /* The cause, or NULL. */
} byte_fields;

/* Returns a reader of `count` bytes. */
byte_fields ciss_fields(const uint8_t *bytes, size_t count);

/* Reads a little-endian integer of `bytes` bytes, up to 4. */
uint32_t ciss_field_unsigned(byte_fields *fields, int bytes);

/* Reads a varint. */
int64_t ciss_field_varint(byte_fields *fields);

/* Reads a signed varint. */
int64_t ciss_field_signed(byte_fields *fields);

/* Reads a blob, and returns a reader of its bytes. */
byte_fields ciss_field_blob(byte_fields *fields);

/* Notes that a field was invalid, and gives up the rest. */
void ciss_fields_reject(byte_fields *fields, const char *cause);

/* Fails if any field so far was invalid. */
fault ciss_fields_check(const byte_fields *fields);

/* Fails likewise, and also if bytes are left. */
fault ciss_fields_end(const byte_fields *fields);

#endif
