#include "ntf/mixing_matrix.h"

#include "base/ieee754.h"

/* An angle is the tangent of half the turn, in these steps. */
#define ANGLE_STEPS 16384.0

static void turn_pair(axis_mixing *first, axis_mixing *second, int channels, int region,
                      int32_t angle) {
    const double t = angle / ANGLE_STEPS;
    const double cosine = (1 - t * t) / (1 + t * t);
    const double sine = 2 * t / (1 + t * t);
    for (int i = 0; i < channels; i++) {
        const double x = first->rotation[i][region];
        const double y = second->rotation[i][region];
        first->rotation[i][region] = cosine * x + sine * y;
        second->rotation[i][region] = cosine * y - sine * x;
    }
}

static void find_rotation(axis_mixing *axes, const source_model *source, int region) {
    for (int a = 0; a < source->channels; a++) {
        for (int i = 0; i < source->channels; i++) {
            axes[a].rotation[i][region] = a == i;
        }
    }
    for (int a = 0, pair = 0; a < source->channels; a++) {
        for (int b = a + 1; b < source->channels; b++, pair++) {
            turn_pair(&axes[a], &axes[b], source->channels, region, source->angles[pair][region]);
        }
    }
}

static double stem_share(const axis_mixing *axis, const source_model *stem, int c, int region) {
    const int i = sending_channel(stem, c);
    return i < 0 ? 0
                 : axis->rotation[i][region] * ((double)stem->send_gains[c][region] / UNIT_GAIN);
}

void ciss_mixing_find(axis_mixing *axes, const segment_model *model) {
    for (int s = 0; s <= model->stem_count; s++) {
        const source_model *source = &model->sources[s];
        axis_mixing *own = axes + source->first_axis;
        for (int region = 0; region < REGIONS; region++) {
            find_rotation(own, source, region);
            for (axis_mixing *axis = own; axis < own + source->channels; axis++) {
                for (int c = 0; c < model->mix_channels; c++) {
                    axis->to_mix[c][region] = s < model->stem_count
                                                  ? stem_share(axis, source, c, region)
                                                  : axis->rotation[c][region];
                }
            }
        }
    }
}
