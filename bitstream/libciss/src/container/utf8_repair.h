/* Makes any bytes into valid UTF-8. */
#ifndef CISS_UTF8_REPAIR_H
#define CISS_UTF8_REPAIR_H

#include <stddef.h>
#include <stdint.h>

/* Copies `count` bytes to `text`, with U+FFFD for each maximal subpart of an invalid sequence
 * (Unicode, section 3.9). Returns the bytes that this takes, and writes them only while they fit in
 * `room`. */
size_t ciss_utf8_repair(const uint8_t *bytes, size_t count, char *text, size_t room);

#endif
