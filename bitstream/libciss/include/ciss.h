/* libciss: turns a song's mix and its .ciss side data into the song's stems.
 *
 *     ciss_open_memory or ciss_open     reads the head of the side data
 *     ciss_file_info                    lists the stems
 *     ciss_decoder_create               checks the mix, and lines it up
 *     ciss_decode                       gives any range of any stems
 *
 * Sound is 32-bit floats with full scale at 1 and channels interleaved. Positions and lengths count
 * samples of one channel.
 *
 * The library has no global state, never prints and never aborts, whatever bytes it is given. One
 * thread at a time may use a decoder. Decoders in several threads may share a file, if the
 * callbacks can be called from all of them. The floating-point mode must be the default one: round
 * to nearest, and no flushing to zero.
 */
#ifndef CISS_H
#define CISS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The most stems in a file, and the most channels in a stem or a mix. */
#define CISS_MAX_STEMS 64
#define CISS_MAX_CHANNELS 8

/* How a call ended.
 *
 * Each function that returns one also takes `cause`. Unless that is NULL, it receives a phrase in
 * English that says more, such as "a segment fails its checksum". The phrase is a constant.
 */
typedef enum {
    CISS_OK = 0,
    CISS_BAD_ARGUMENT = 1, /* The call breaks a rule of this header. */
    CISS_NO_MEMORY = 2,    /* malloc failed, or the memory that was given is too small. */
    CISS_READ_FAILED = 3,  /* A callback reported failure. */
    CISS_INVALID = 4,      /* The bytes hold no side data, or break the format's rules. */
    CISS_DAMAGED = 5,      /* A checksum fails, or bytes are missing. */
    CISS_NEWER = 6,        /* The file uses a later version of the format. */
    CISS_UNSUPPORTED = 7,  /* The file is in the compressive mode. */
    CISS_WRONG_MIX = 8     /* The mix is not the one that the file belongs to. */
} ciss_status;

/* Returns a constant phrase for `status`, to follow a file's name: "is damaged". */
const char *ciss_status_text(ciss_status status);

/* ---- Files --------------------------------------------------------------------------------- */

/* Open side data: a .ciss file, or a sound file that carries one. */
typedef struct ciss_file ciss_file;

/* Copies `count` bytes, from `offset` on, to `bytes`. They always lie within the file. Returns 0,
 * or anything else on failure. */
typedef int (*ciss_read_bytes)(void *context, uint64_t offset, size_t count, void *bytes);

/* Opens a file of `size` bytes, which `read` fetches as they are needed until ciss_close.
 *
 * Sets `*file`, to NULL on failure. It allocates no more than a small multiple of the file's size.
 */
ciss_status ciss_open(ciss_read_bytes read, void *context, uint64_t size, ciss_file **file,
                      const char **cause);

/* Like ciss_open, for a file in memory. The bytes are not copied, and must stay until ciss_close.
 */
ciss_status ciss_open_memory(const void *bytes, size_t size, ciss_file **file, const char **cause);

/* Frees a file, after all its decoders. NULL is allowed. */
void ciss_close(ciss_file *file);

/* A stem, or the mix as the encoder had it. */
typedef struct {
    /* Valid UTF-8 with a zero after it, but untrusted: it may be empty, equal another, or hold
     * path separators, control characters and zeros. */
    const char *name;
    size_t name_bytes;
    int64_t length_samples;
    int32_t rate_hz;
    int32_t channels;
    int32_t integer_bits;  /* 8 to 32 if integers of that size held the original, and else 0. */
    int32_t needs_doubles; /* 1 for a lossless stem that only ciss_decode_exact gives exactly. */
    uint32_t speakers;     /* The channels' speakers, as the mask of WAVE_FORMAT_EXTENSIBLE. */
} ciss_track;

/* What a file holds. The stems lie on one timeline, and all begin at its sample 0. */
typedef struct {
    int64_t length_samples;  /* Of the timeline: that of the longest stem. */
    int32_t rate_hz;         /* Of the timeline: the highest of the stems' rates. */
    int32_t segment_samples; /* Decoding works in pieces of this length. */
    int32_t lossless;        /* 1 if the encoder's very mix gives the stems' very samples. */
    int32_t stem_count;
    const ciss_track *stems;
    ciss_track mix;
} ciss_info;

/* Returns the description of `file`, which lasts until ciss_close. */
const ciss_info *ciss_file_info(const ciss_file *file);

/* ---- Decoders ------------------------------------------------------------------------------ */

/* A file joined with a copy of its mix, and the memory to decode it. */
typedef struct ciss_decoder ciss_decoder;

/* Copies `count` samples of every channel, from `start` on, to `samples`. They always lie within
 * the mix, but may lie anywhere in it. Returns 0, or anything else on failure. */
typedef int (*ciss_read_samples)(void *context, int64_t start, size_t count, float *samples);

/* The listener's copy of the mix. It may differ from the encoder's in rate, channels, level and
 * lossy coding, and start up to 2 s early or late. */
typedef struct {
    int64_t length_samples;
    int32_t rate_hz;
    int32_t channels;
    const float *samples;   /* The whole mix, which must outlast the decoder; or NULL, and then */
    ciss_read_samples read; /* this fetches it as it is needed, */
    void *context;          /* with this as its first argument. */
} ciss_mix;

/* Returns the bytes that a decoder for `file` takes, whatever its segments hold. Of `mix`, only
 * the length, rate and channels count. Returns 0 if those rule the mix out, and SIZE_MAX if no
 * block of memory can be large enough. */
size_t ciss_decoder_bytes(const ciss_file *file, const ciss_mix *mix);

/* Makes a decoder, after checking that `mix` is the file's mix and finding its delay and gain.
 *
 * The decoder lives in `memory`, of `memory_bytes` >= ciss_decoder_bytes(file, mix) and any
 * alignment. It uses what is over to keep more segments, which makes seeks faster. If `memory` is
 * NULL, that much is taken from malloc. No later call allocates. Sets `*decoder`, to NULL on
 * failure.
 */
ciss_status ciss_decoder_create(const ciss_file *file, const ciss_mix *mix, void *memory,
                                size_t memory_bytes, ciss_decoder **decoder, const char **cause);

/* Ends a decoder, and frees its memory unless that was the caller's. NULL is allowed. */
void ciss_decoder_destroy(ciss_decoder *decoder);

/* How the copy of the mix relates to the encoder's. The decoder undoes the delay and the gain. */
typedef struct {
    int64_t delay_samples; /* At the rate of ciss_info.mix. Positive if the copy is late. */
    double gain;           /* What the copy is multiplied by. Negative if it is inverted. */
    int32_t differs;       /* 1 once any of its samples proved to differ, which limits quality. */
} ciss_match;

/* Returns what `decoder` knows of its mix so far. The pointer lasts as long as the decoder. */
const ciss_match *ciss_decoder_match(const ciss_decoder *decoder);

/* Decodes `count` samples of the timeline, from `start` on.
 *
 * `stems` has a pointer for each stem: to room for `count` times its channels, or NULL to leave it
 * out. All come at the timeline's rate, and are zero outside their length. The samples do not
 * depend on how the song is cut into calls. A call decodes whole segments, with up to 16 that each
 * repeats, and keeps the latest, so most small calls are copies and a few take long: do not make
 * them in an audio callback.
 *
 * After a failure the buffers hold zeros, and other ranges can still be decoded.
 */
ciss_status ciss_decode(ciss_decoder *decoder, int64_t start, size_t count, float *const *stems,
                        const char **cause);

/* Like ciss_decode for the one stem numbered `stem`, but `start`, `count` and the samples are at
 * that stem's own rate. Stems share their work, so go through the song once, not once for each. */
ciss_status ciss_decode_stem(ciss_decoder *decoder, int stem, int64_t start, size_t count,
                             float *samples, const char **cause);

/* Like ciss_decode, but `start`, `count` and the samples are on the clock of the listener's mix: at
 * its rate, and in step with it whatever its delay. So a stem can be played with that mix, or taken
 * out of it. The stems keep their own level. */
ciss_status ciss_decode_in_mix(ciss_decoder *decoder, int64_t start, size_t count,
                               float *const *stems, const char **cause);

/* Like ciss_decode_stem, in doubles and for lossless files alone. Floats are just as exact, unless
 * the original had 32-bit integers or doubles. */
ciss_status ciss_decode_exact(ciss_decoder *decoder, int stem, int64_t start, size_t count,
                              double *samples, const char **cause);

#ifdef __cplusplus
}
#endif

#endif
