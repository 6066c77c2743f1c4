/* Whether a segment's mix needs care, and what that care must know (FORMAT.md, "Copies of the
 * mix"). */
#ifndef CISS_COPY_TRAITS_H
#define CISS_COPY_TRAITS_H

#include "copies/tile_powers.h"
#include "mix/mix_copy.h"

/* Sets `*is_plain` to whether a segment with this mix checksum can take the copy as it is. A
 * checksum that fails shows in the copy's match. */
fault ciss_copy_is_plain(mix_copy *copy, segment_span span, uint32_t stored_checksum,
                         int *is_plain);

/* Returns the traits of the copy. Whether it is mono is for each segment to find. */
copy_traits ciss_copy_traits(const mix_copy *copy);

#endif
