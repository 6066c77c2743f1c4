/* The bytes of the side data, wherever they lie in the file that the caller opened. */
#ifndef CISS_SIDE_DATA_H
#define CISS_SIDE_DATA_H

#include "base/fault.h"

/* The caller's file. */
typedef struct {
    ciss_read_bytes read; /* If NULL, the file is `memory`. */
    void *context;
    const uint8_t *memory;
    int64_t size;
} outer_file;

typedef struct {
    int64_t place; /* In the outer file. */
    int64_t start; /* In the joined bytes. It ends where the next piece starts. */
} data_piece;

/* Pieces of the outer file, joined. */
typedef struct {
    outer_file outer;
    int is_in_lossy_sound; /* The outer file is Opus, MP3 or MP4. */
    int64_t size;
    data_piece *pieces;
    size_t piece_count, piece_room;
} side_data;

/* Copies `count` bytes from `offset` on, with zeros for those beyond the file's end. */
fault ciss_outer_read(const outer_file *outer, int64_t offset, size_t count, uint8_t *bytes);

/* Appends the `count` bytes at `place`, or those of them that lie in the outer file. */
fault ciss_side_data_add(side_data *data, int64_t place, int64_t count);

/* Appends `count` of the joined bytes of `from`, from `offset` on. They must lie within it. */
fault ciss_side_data_add_part(side_data *data, const side_data *from, int64_t offset,
                              int64_t count);

/* Copies `count` of the joined bytes, from `offset` on. They must lie within them. */
fault ciss_side_data_read(const side_data *data, int64_t offset, size_t count, uint8_t *bytes);

/* Frees the list of pieces. */
void ciss_side_data_free(side_data *data);

#endif
