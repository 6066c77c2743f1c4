/* Holds a copy of the mix against the file's signature (FORMAT.md, "Matching"). */
#ifndef CISS_MIX_MATCHING_H
#define CISS_MIX_MATCHING_H

#include "mix/window_probe.h"

/* Sets `copy->match`, or fails if the copy is not of the file's mix. */
fault ciss_match_copy(mix_copy *copy, window_probe *probe);

#endif
