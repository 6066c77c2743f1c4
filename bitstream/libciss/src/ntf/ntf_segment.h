/* Decodes one segment of the main mode: a payload and the mix in, the stems out. */
#ifndef CISS_NTF_SEGMENT_H
#define CISS_NTF_SEGMENT_H

#include "dsp/planar_sound.h"
#include "ntf/synthesis.h"

typedef struct {
    frame_reader frames;
    frame_synthesis synthesis;
    mdct transform;
    float *coefficients; /* Of one channel in one frame. */
} ntf_decoder;

/* Reserves room for any payload of up to `payload_bytes` under this header. */
void ciss_ntf_reserve(ntf_decoder *decoder, arena *pool, const song_header *header,
                      int64_t payload_bytes);

/* Sets what is the same in all segments. */
void ciss_ntf_init(ntf_decoder *decoder, const song_header *header);

/* Sets all channels of `stems`, with their overlaps, from the payload in `stream`. It uses up
 * `mix`. */
fault ciss_ntf_decode(ntf_decoder *decoder, range_decoder *stream, segment_span span,
                      planar_sound mix, planar_sound stems);

#endif
