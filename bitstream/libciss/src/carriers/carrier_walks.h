/* Finds the side data in a sound file (FORMAT.md, "Carriers"). Each walk appends the pieces that it
 * meets to `data`. */
#ifndef CISS_CARRIER_WALKS_H
#define CISS_CARRIER_WALKS_H

#include "carriers/side_data.h"

enum { OGG_HEADER_BYTES = 27, ID3_HEADER_BYTES = 10 };

/* Tells what kind of file `data->outer` is, and walks it. Fails if it holds no side data. */
fault ciss_find_side_data(side_data *data);

/* Walks the pages of an Ogg Opus file. */
fault ciss_walk_opus(side_data *data);

/* Walks the metadata blocks of a FLAC file, which begin at `offset`. */
fault ciss_walk_flac(side_data *data, int64_t offset);

/* Walks the frames of the ID3v2 tag that begins with `header`. */
fault ciss_walk_id3(side_data *data, const uint8_t header[ID3_HEADER_BYTES]);

/* Returns the size of the ID3v2 tag that begins with `header`, with that and any footer. */
int64_t ciss_id3_tag_bytes(const uint8_t header[ID3_HEADER_BYTES]);

/* Walks the top boxes of an MP4 file. */
fault ciss_walk_mp4(side_data *data);

/* Walks the chunks of a WAV file. */
fault ciss_walk_wav(side_data *data);

#endif
