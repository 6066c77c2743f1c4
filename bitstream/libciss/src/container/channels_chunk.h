/* The channels chunk: which speakers the channels are for (FORMAT.md, "Channels chunk"). */
#ifndef CISS_CHANNELS_CHUNK_H
#define CISS_CHANNELS_CHUNK_H

#include "container/header_chunk.h"

/* Sets every track's speakers. They are the usual ones if the body is empty, or not well formed. */
void ciss_channels_parse(song_header *header, byte_fields body);

#endif
