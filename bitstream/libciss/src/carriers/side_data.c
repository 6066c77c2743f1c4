#include "carriers/side_data.h"

#include <stdlib.h>
#include <string.h>

#include "base/integers.h"

enum { MAX_PIECES = 1 << 20 };

fault ciss_outer_read(const outer_file *outer, int64_t offset, size_t count, uint8_t *bytes) {
    const size_t present = (size_t)clamped(outer->size - offset, 0, (int64_t)count);
    memset(bytes + present, 0, count - present);
    if (present == 0) {
        return success();
    }
    if (outer->read == NULL) {
        memcpy(bytes, outer->memory + offset, present);
    } else if (outer->read(outer->context, (uint64_t)offset, present, bytes) != 0) {
        return failure(CISS_READ_FAILED, "reading the side data failed");
    }
    return success();
}

fault ciss_side_data_add(side_data *data, int64_t place, int64_t count) {
    count = smaller(count, data->outer.size - place);
    if (count <= 0) {
        return success();
    }
    if (data->piece_count == MAX_PIECES) {
        return invalid("its side data lies in too many pieces");
    }
    if (data->piece_count == data->piece_room) {
        const size_t room = 2 * data->piece_room + 1;
        data_piece *pieces = realloc(data->pieces, room * sizeof *pieces);
        if (pieces == NULL) {
            return out_of_memory();
        }
        data->pieces = pieces;
        data->piece_room = room;
    }
    data->pieces[data->piece_count++] = (data_piece){place, data->size};
    data->size += count;
    return success();
}

/* Sets `*place` to where joined byte `offset` lies, and returns how many follow it there. */
static int64_t locate(const side_data *data, int64_t offset, int64_t *place) {
    size_t low = 0;
    size_t high = data->piece_count;
    while (high - low > 1) {
        const size_t middle = low + (high - low) / 2;
        if (data->pieces[middle].start <= offset) {
            low = middle;
        } else {
            high = middle;
        }
    }
    *place = data->pieces[low].place + offset - data->pieces[low].start;
    return (high < data->piece_count ? data->pieces[high].start : data->size) - offset;
}

fault ciss_side_data_add_part(side_data *data, const side_data *from, int64_t offset,
                              int64_t count) {
    for (int64_t done = 0; done < count;) {
        int64_t place = 0;
        const int64_t run = smaller(locate(from, offset + done, &place), count - done);
        TRY(ciss_side_data_add(data, place, run));
        done += run;
    }
    return success();
}

fault ciss_side_data_read(const side_data *data, int64_t offset, size_t count, uint8_t *bytes) {
    for (int64_t done = 0; done < (int64_t)count;) {
        int64_t place = 0;
        const int64_t run = smaller(locate(data, offset + done, &place), (int64_t)count - done);
        TRY(ciss_outer_read(&data->outer, place, (size_t)run, bytes + done));
        done += run;
    }
    return success();
}

void ciss_side_data_free(side_data *data) {
    free(data->pieces);
}
