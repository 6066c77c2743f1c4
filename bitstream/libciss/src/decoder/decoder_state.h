/* What the handle of ciss.h points to. It lies at the start of its own memory. */
#ifndef CISS_DECODER_STATE_H
#define CISS_DECODER_STATE_H

#include "decoder/stem_views.h"

struct ciss_decoder {
    arena pool;
    void *allocated; /* The memory, if it came from malloc. */
    song_sources song;
    stem_views *stems;
};

/* Returns the description of the decoder's file. */
static inline const ciss_info *info_of(const ciss_decoder *decoder) {
    return &decoder->song.copy.file->header.info;
}

#endif
