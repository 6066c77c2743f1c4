#include "lossless/fine_bits.h"

#include <math.h>

#include "base/ieee754.h"
#include "lossless/raw_bits.h"

#define MAX_FLOAT_SAMPLE 0x1p32

/* Returns a magnitude with its fine bits, or -1 if they are invalid. */
static double refine(double magnitude, const lossless_frame *frame, raw_bits *fine) {
    int exponent = frame->exponent;
    int depth = frame->depth;
    int64_t lead = (int64_t)ldexp(magnitude, -exponent);
    if (lead == 0) {
        if (!raw_bits_take(fine, 1)) {
            return 0;
        }
        const int below = 1 + (int)raw_bits_take(fine, bit_length((uint64_t)depth - 1));
        if (below > depth) {
            return -1;
        }
        lead = 1;
        exponent -= below;
        depth -= below;
    }
    const int count = (int)clamped(frame->precision - bit_length((uint64_t)lead), 0, depth);
    return ldexp((double)((lead << count) + raw_bits_take(fine, count)), exponent - count);
}

fault ciss_add_fine_bits(const pass_channel *channel, double *samples, int count) {
    raw_bits fine = {channel->fine, 0};
    for (int t = 0; t < count; t++) {
        const lossless_frame *frame = &channel->frames[t / LOSSLESS_FRAME_SAMPLES];
        const double coarse = samples[t];
        const double magnitude =
            frame->depth > 0 ? refine(fabs(coarse), frame, &fine) : fabs(coarse);
        if (magnitude < 0) {
            return invalid("a sample's fine bits lie too deep");
        }
        const int needs_sign = coarse == 0 && (magnitude != 0 || frame->signed_zeros);
        samples[t] = copysign(magnitude, needs_sign && raw_bits_take(&fine, 1) ? -1 : coarse);
    }
    return raw_bits_check(&fine);
}

/* Returns whether `sample` is a whole number of steps, of which `scale` make full scale. */
static int is_integer_sample(double sample, double scale) {
    /* -0 is told by its bits: a compiler may keep its sign through a conversion to an integer. */
    return sample >= -1 && sample < 1 && (double)(int64_t)(sample * scale) == sample * scale &&
           double_bits(sample) != double_bits(-0.0);
}

fault ciss_check_format(const ciss_track *stem, const double *samples, int count) {
    const double scale = ldexp(1, stem->integer_bits - 1);
    int allowed = 1;
    for (int t = 0; t < count; t++) {
        const double sample = samples[t];
        allowed &= stem->integer_bits > 0 ? is_integer_sample(sample, scale)
                                          : fabs(sample) <= MAX_FLOAT_SAMPLE &&
                                                (stem->needs_doubles || (float)sample == sample);
    }
    return allowed ? success() : invalid("a lossless sample does not fit its stem's format");
}
