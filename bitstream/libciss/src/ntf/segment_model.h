/* What a main-mode payload says (FORMAT.md, "Syntax"). */
#ifndef CISS_SEGMENT_MODEL_H
#define CISS_SEGMENT_MODEL_H

#include "container/open_file.h"
#include "entropy/stream_values.h"
#include "entropy/symbol_queues.h"
#include "ntf/tiling.h"
#include "repeats/prediction_taps.h"

enum {
    MAX_COMPONENTS = 63,
    MAX_STATE_BITS = 6,
    MAX_LEVELS = 1 << 24,
    MAX_CHANNEL_PAIRS = CISS_MAX_CHANNELS * (CISS_MAX_CHANNELS - 1) / 2,
    LEVELS_PER_OCTAVE = 8,
    UNIT_GAIN = 4096,
    ENVELOPE_STEPS_PER_OCTAVE = 4096
};

typedef int32_t region_track[REGIONS];

/* A stem, the remainder, or a masker. */
typedef struct {
    int channels, first_axis;
    int is_silent;
    int floor_level;
    int component_count;
    int16_t *levels; /* Track after track, in the payload's order, and each times its step. */
    region_track angles[MAX_CHANNEL_PAIRS];
    /* Only a stem has these. */
    region_track send_gains[CISS_MAX_CHANNELS]; /* By the mix's channel that the send leads to. */
    region_track contour;
    int scale;
} source_model;

typedef struct {
    /* The same in all segments. */
    int stem_count;
    int stem_axes;    /* J */
    int mix_channels; /* C */
    int32_t rate_hz;
    int may_be_predicted;

    segment_span span;
    int frame_count;
    int32_t *blocks_log2;   /* [frame] */
    int32_t *frame_starts;  /* [frame] */
    int32_t *gain_envelope; /* [frame] */
    tiling *tilings;        /* [block size], up to that of `bands`. */
    const tiling *bands;
    source_model *sources; /* The stems, and then the remainder. */

    prediction_taps prediction;
    source_model *maskers; /* One for each stem, if `has_maskers`. */
    int has_maskers;

    int activation_step, spectrum_step;
    int16_t *levels, *masker_levels;
    int8_t *level_slopes;  /* The sign of each level's difference from the one before. */
    int32_t *first_levels; /* Of each track. */

    int state_bits, sweeps, noise;
    int local_exponent, loudness_exponent, spread;

    symbol_queues queues; /* In the end, the residuals' symbols. */
    bit_queue low_bits;
} segment_model;

/* Reserves room for any payload of `file`. */
void ciss_model_reserve(segment_model *model, arena *pool, const ciss_file *file);

/* Sets what is the same in all segments. */
void ciss_model_init(segment_model *model, const song_header *header);

/* Reads a whole payload from `stream`. That leaves the residuals waiting in their queues. */
fault ciss_model_read(segment_model *model, range_decoder *stream, segment_span span,
                      int references);

/* Reads the level tracks of `count` sources or maskers into `levels` (FORMAT.md, "Levels"). */
fault ciss_levels_read(segment_model *model, range_decoder *stream, source_model *sources,
                       int count, int16_t *levels);

/* Returns the tiles of a frame. */
static inline const tiling *frame_tiling(const segment_model *model, int frame) {
    return &model->tilings[model->blocks_log2[frame] - MIN_BLOCK_LOG2];
}

/* Returns the reach of the edge before `frame`. The segment's stop comes after the last frame. */
static inline int edge_reach(const segment_model *model, int frame) {
    if (frame == 0) {
        return model->span.is_first ? 0 : OVERLAP_SAMPLES;
    }
    if (frame == model->frame_count) {
        return model->span.is_last ? 0 : OVERLAP_SAMPLES;
    }
    return (1 << smaller(model->blocks_log2[frame - 1], model->blocks_log2[frame])) / 2;
}

/* Returns how many levels each component of `source` has. */
static inline int64_t component_levels(const segment_model *model, const source_model *source) {
    return model->frame_count + (int64_t)source->channels * model->bands->count;
}

/* Returns the levels of component `k`: its activation, its spectrum, and then its offsets. */
static inline const int16_t *component_tracks(const segment_model *model,
                                              const source_model *source, int k) {
    return source->levels + k * component_levels(model, source);
}

/* Returns the channel of a stem that has a send to channel `c` of the mix, or -1 if none has. */
static inline int sending_channel(const source_model *stem, int c) {
    if (stem->channels == 1) {
        return 0;
    }
    return c < stem->channels ? c : -1;
}

#endif
