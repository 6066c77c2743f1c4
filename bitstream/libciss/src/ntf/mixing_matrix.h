/* How the sources' axes relate to their channels and to the mix (FORMAT.md, "Mixing"). Bit-exact.
 */
#ifndef CISS_MIXING_MATRIX_H
#define CISS_MIXING_MATRIX_H

#include "ntf/segment_model.h"

/* One axis of a source, as [channel][region]. */
typedef struct {
    double rotation[CISS_MAX_CHANNELS][REGIONS]; /* O: its share in its source's channels. */
    double to_mix[CISS_MAX_CHANNELS][REGIONS];   /* A: its share in the mix's channels. */
} axis_mixing;

/* Fills `axes`, which has an entry for each of the stems' axes and then the remainder's. */
void ciss_mixing_find(axis_mixing *axes, const segment_model *model);

#endif
