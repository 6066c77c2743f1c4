/* What floats hold beyond whole steps, and what each format allows (FORMAT.md, "Fine bits" and
 * "Formats chunk"). */
#ifndef CISS_FINE_BITS_H
#define CISS_FINE_BITS_H

#include "lossless/pass_syntax.h"

/* Adds the fine bits and the signs of zeros to the `count` samples of a channel. */
fault ciss_add_fine_bits(const pass_channel *channel, double *samples, int count);

/* Fails unless the format of `stem` can hold all `count` samples. */
fault ciss_check_format(const ciss_track *stem, const double *samples, int count);

#endif
