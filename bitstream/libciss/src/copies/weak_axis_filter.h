/* Keeps a copy's error off the axis of the stereo field on which the model expects least, where the
 * Wiener gain would multiply it (FORMAT.md, "Filter"). */
#ifndef CISS_WEAK_AXIS_FILTER_H
#define CISS_WEAK_AXIS_FILTER_H

#include "copies/tile_powers.h"
#include "ntf/frame_mix.h"
#include "ntf/frame_reader.h"

/* A tile in which the weak axis shows the copy's error. Both are over the tile's `power`. */
typedef struct {
    double weak, seen;
} telling_tile;

typedef struct {
    /* The model's covariance of the mix, and then the projection onto its weak axis. */
    tile_row left, cross, right;
    tile_row weak, seen, total, power;
    /* Mean products of x. */
    tile_row left_seen, cross_seen, right_seen;
} weak_axis_tiles;

typedef struct {
    weak_axis_tiles *frame;
    telling_tile *telling;
    double error_share; /* The segment's ratio of error to power. */
} weak_axis_filter;

/* Reserves room for a segment of up to `samples`. */
void ciss_filter_reserve(weak_axis_filter *filter, arena *pool, int64_t samples);

/* Goes through a segment's frames before `frames` reads the first, to estimate its error and to
 * set `copy->is_mono`. */
void ciss_filter_begin(weak_axis_filter *filter, copy_traits *copy, frame_reader *frames,
                       frame_mix *mix);

/* Filters x in the frame that was just read and loaded. */
void ciss_filter_frame(weak_axis_filter *filter, const copy_traits *copy,
                       const frame_reader *frames, frame_mix *mix);

#endif
