/* Decodes one segment of the main mode: a payload and the mix in, the stems out. */
#ifndef CISS_NTF_SEGMENT_H
#define CISS_NTF_SEGMENT_H

#include "copies/edit_judge.h"
#include "copies/weak_axis_filter.h"
#include "ntf/synthesis.h"
#include "repeats/repeat_prediction.h"

typedef struct {
    frame_reader frames;
    frame_mix mix;
    frame_synthesis synthesis;
    repeat_predictor repeats;
    weak_axis_filter filter;
    edit_judge judge;
    mdct transform;
} ntf_decoder;

/* All that a segment is decoded from. */
typedef struct {
    segment_span span;
    range_decoder stream;
    planar_sound mix;  /* It is used up. */
    copy_traits *copy; /* NULL if the mix can be taken as it is. */
    int reference_count;
    reference_sound references[MAX_NEEDS];
} ntf_inputs;

/* Reserves room for any segment of `file`. */
void ciss_ntf_reserve(ntf_decoder *decoder, arena *pool, const ciss_file *file);

/* Sets what is the same in all segments. */
void ciss_ntf_init(ntf_decoder *decoder, const song_header *header);

/* Sets all channels of `stems`, with their overlaps. */
fault ciss_ntf_decode(ntf_decoder *decoder, ntf_inputs *inputs, planar_sound stems);

#endif
