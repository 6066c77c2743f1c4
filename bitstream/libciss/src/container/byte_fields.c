#include "container/byte_fields.h"

#include "base/integers.h"

byte_fields ciss_fields(const uint8_t *bytes, size_t count) {
    const byte_fields fields = {bytes, count, NULL};
    return fields;
}

void ciss_fields_reject(byte_fields *fields, const char *cause) {
    fields->left = 0;
    if (fields->broken == NULL) {
        fields->broken = cause;
    }
}

/* Returns a reader of the next `count` bytes, or of none if there are fewer. */
static byte_fields take(byte_fields *fields, int64_t count) {
    if ((uint64_t)count > fields->left) {
        ciss_fields_reject(fields, "a field is cut short");
        return ciss_fields(fields->next, 0);
    }
    const byte_fields taken = ciss_fields(fields->next, (size_t)count);
    fields->next += count;
    fields->left -= (size_t)count;
    return taken;
}

uint32_t ciss_field_unsigned(byte_fields *fields, int bytes) {
    const byte_fields taken = take(fields, bytes);
    return (uint32_t)little_endian(taken.next, (int)taken.left);
}

int64_t ciss_field_varint(byte_fields *fields) {
    uint64_t value = 0;
    for (int i = 0; i < MAX_VARINT_BYTES; i++) {
        const uint64_t byte = ciss_field_unsigned(fields, 1);
        value |= (byte & 0x7F) << (7 * i);
        if (byte < 0x80) {
            return fields->broken == NULL ? (int64_t)value : 0;
        }
    }
    ciss_fields_reject(fields, "a number has too many bytes");
    return 0;
}

int64_t ciss_field_signed(byte_fields *fields) {
    return unzigzag((uint64_t)ciss_field_varint(fields));
}

byte_fields ciss_field_blob(byte_fields *fields) {
    return take(fields, ciss_field_varint(fields));
}

fault ciss_fields_check(const byte_fields *fields) {
    return fields->broken == NULL ? success() : invalid(fields->broken);
}

fault ciss_fields_end(const byte_fields *fields) {
    return fields->left == 0 ? ciss_fields_check(fields) : invalid("a chunk has bytes left over");
}
