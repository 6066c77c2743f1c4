#include "copies/edit_judge.h"

#include <math.h>

#define LOWEST_HZ 60.0
#define HIGHEST_HZ 6000.0

/* Power that a lossy coder may move: from the tiles nearby, and from anywhere in the frame. */
#define NEAR_LEAK 0.05
#define FAR_LEAK 0.1
#define MAX_LEAKING_NOISE 0.03

/* A tile surprises at this multiple of its expected power, and a frame if this share of them do. */
#define SURPRISING_RATIO 16.0
#define SURPRISING_SHARE 0.02
#define MAX_SURPRISE 3.0

/* A stem is missing below this share of its expected power, given enough tiles and loudness. */
#define MISSING_SHARE 0.35
#define MAX_FOUND_SHARE 8.0
#define MAX_MISSING 2.0
#define ENOUGH_WEIGHT 4.0
#define ENOUGH_LOUDNESS 0.1

#define MAX_RUN_SCORE 1.0
#define ACQUITTING_WEIGHT 4.0

void ciss_judge_reserve(edit_judge *judge, arena *pool, const segment_model *model,
                        int64_t frames) {
    RESERVE(pool, judge->frame, 1);
    ciss_steps_reserve(&judge->bare_steps, pool, model);
    RESERVE(pool, judge->surprises, frames);
    RESERVE(pool, judge->stems, frames * model->stem_count);
}

KERNEL void clear(double *row, const tiling *tiles) {
    memset(row, 0, (size_t)tiles->count * sizeof *row);
}

/* Adds a power on axis `s` as the mean of the mix's channels has it. */
KERNEL void add_middle(double *sums, const double *powers, const frame_reader *frames, int s) {
    const int channels = frames->model.mix_channels;
    double weights[REGIONS];
    for (int region = 0; region < REGIONS; region++) {
        double sum = 0;
        for (int c = 0; c < channels; c++) {
            sum += frames->mixing[s].to_mix[c][region];
        }
        weights[region] = sum * sum / (channels * channels);
    }
    add_weighted(sums, powers, weights, frames->tiles);
}

/* Adds the mean of the channels of `rows` to `frame->mean`, and sets `powers` to the result's. */
KERNEL void add_mean(judged_tiles *frame, bin_row *rows, int channels, const tiling *tiles,
                     double *powers) {
    const float share = 1.0F / (float)channels;
    for (int c = 0; c < channels; c++) {
        INDEPENDENT
        for (int i = 0; i < tiles->block; i++) {
            frame->mean[i] += share * rows[c][i];
        }
    }
    clear(powers, tiles);
    add_mean_products(powers, frame->mean, frame->mean, tiles);
}

KERNEL void find_faint(edit_judge *judge, const copy_traits *copy, const frame_reader *frames) {
    const segment_model *model = &frames->model;
    const tiling *tiles = frames->tiles;
    judged_tiles *frame = judge->frame;
    ciss_steps_find(&judge->bare_steps, model, tiles, frames->variances.of_axis, NULL);
    for (int t = 0; t < tiles->count; t++) {
        frame->faint[t] = copy->hiss;
    }
    for (const source_model *stem = model->sources; stem < model->sources + model->stem_count;
         stem++) {
        const double *steps = judge->bare_steps.of_axis[stem->first_axis];
        for (int t = 0; t < tiles->count; t++) {
            frame->own[t] = 0.5 * steps[t] * steps[t];
        }
        for (int a = 0; a < stem->channels && !stem->is_silent; a++) {
            add_middle(frame->faint, frame->own, frames, stem->first_axis + a);
        }
    }
}

KERNEL void judge_mix(edit_judge *judge, const copy_traits *copy, const frame_reader *frames,
                      const frame_mix *mix, int number) {
    const segment_model *model = &frames->model;
    const tiling *tiles = frames->tiles;
    judged_tiles *frame = judge->frame;
    if (number == 0) {
        ciss_steps_begin(&judge->bare_steps, model);
    }
    find_faint(judge, copy, frames);
    memset(frame->mean, 0, (size_t)tiles->block * sizeof *frame->mean);
    add_mean(frame, mix->predicted, model->mix_channels, tiles, frame->expected);
    add_mean(frame, mix->unpredicted, model->mix_channels, tiles, frame->seen);
    for (int s = 0; s < model->stem_axes + model->mix_channels; s++) {
        add_middle(frame->expected, frames->variances.of_axis[s], frames, s);
    }
    double far_leak = 0;
    for (int t = 0; t < tiles->count; t++) {
        far_leak += frame->expected[t] * tile_bins(tiles, t);
    }
    far_leak *= FAR_LEAK * fmin(copy->noise, MAX_LEAKING_NOISE) / tiles->block;
    const double top_hz = fmin(HIGHEST_HZ, copy->top_hz);
    double surprising = 0;
    double all = 0;
    for (int t = 0; t < tiles->count; t++) {
        const double hz = tile_hz(model, tiles, t);
        const double floor = frame->floor[t] =
            frame->faint[t] + NEAR_LEAK * local_mean(frame->expected, t, tiles->count) + far_leak;
        const int surprises =
            frame->seen[t] + floor >= SURPRISING_RATIO * (frame->expected[t] + floor);
        frame->weight[t] = hz >= LOWEST_HZ && hz <= top_hz ? sqrt(tile_bins(tiles, t)) : 0;
        surprising += surprises * frame->weight[t];
        all += frame->weight[t];
    }
    judge->surprises[number] = fmin(quotient(surprising, all) / SURPRISING_SHARE - 1, MAX_SURPRISE);
}

DISPATCH(ciss_judge_mix, judge_mix,
         (edit_judge * judge, const copy_traits *copy, const frame_reader *frames,
          const frame_mix *mix, int frame),
         (judge, copy, frames, mix, frame))

KERNEL void measure_stem(judged_tiles *frame, const frame_reader *frames,
                         const source_model *stem) {
    const tiling *tiles = frames->tiles;
    clear(frame->own, tiles);
    clear(frame->middle, tiles);
    clear(frame->decoded, tiles);
    for (int s = stem->first_axis; s < stem->first_axis + stem->channels; s++) {
        const double *variances = frames->variances.of_axis[s];
        INDEPENDENT
        for (int t = 0; t < tiles->count; t++) {
            frame->own[t] += variances[t];
        }
        add_middle(frame->middle, variances, frames, s);
        add_mean_products(frame->decoded, frames->residuals[s], frames->residuals[s], tiles);
    }
}

KERNEL stem_evidence weigh_stem(const judged_tiles *frame, const tiling *tiles, int is_mono) {
    double weights = 0;
    double found = 0;
    double loudness = 0;
    for (int t = 0; t < tiles->count; t++) {
        loudness += frame->own[t] * tile_bins(tiles, t);
        if (frame->weight[t] > 0) {
            const double middle = frame->middle[t];
            const double faint = frame->faint[t];
            const double prominence = quotient(middle, frame->expected[t] + frame->floor[t]);
            const double weight = frame->weight[t] * prominence * prominence;
            const double least =
                is_mono ? quotient(frame->seen[t] + faint, frame->expected[t] + faint) : 0;
            double share = quotient(quotient(frame->decoded[t] * middle, frame->own[t]) + faint,
                                    middle + faint);
            share = share > least ? share : least;
            found += weight * (share < MAX_FOUND_SHARE ? share : MAX_FOUND_SHARE);
            weights += weight;
        }
    }
    const double octaves = log2(fmax(quotient(MISSING_SHARE * weights, found), DBL_MIN));
    const double held = fmax(fmin(octaves, MAX_MISSING), -MAX_MISSING);
    return (stem_evidence){held * weights / (weights + ENOUGH_WEIGHT), loudness / tiles->block};
}

KERNEL void judge_stems(edit_judge *judge, const copy_traits *copy, const frame_reader *frames,
                        int frame) {
    const int stems = frames->model.stem_count;
    for (int s = 0; s < stems; s++) {
        measure_stem(judge->frame, frames, &frames->model.sources[s]);
        judge->stems[frame * stems + s] = weigh_stem(judge->frame, frames->tiles, copy->is_mono);
    }
}

DISPATCH(ciss_judge_stems, judge_stems,
         (edit_judge * judge, const copy_traits *copy, const frame_reader *frames, int frame),
         (judge, copy, frames, frame))

/* One score through a segment's frames. */
typedef struct {
    double run;     /* The best sum that ends at the latest frame. */
    double highest; /* Of all runs. */
    double whole;   /* Over the segment, with more weight on what speaks for the copy. */
} score_sums;

static void add_score(score_sums *sums, double score, const copy_traits *copy,
                      const segment_model *model, int frame) {
    const int64_t start = model->span.start + model->frame_starts[frame];
    const int block = frame_tiling(model, frame)->block;
    if (start >= copy->covered_start && start + block <= copy->covered_end) {
        const double timed = score * block / model->rate_hz;
        sums->run = fmax(sums->run + timed, 0);
        sums->highest = fmax(sums->highest, sums->run);
        sums->whole += timed < 0 ? ACQUITTING_WEIGHT * timed : timed;
    }
}

static int is_stem_missing(const edit_judge *judge, const copy_traits *copy,
                           const segment_model *model, int s) {
    double usual = 0;
    for (int frame = 0; frame < model->frame_count; frame++) {
        usual += judge->stems[frame * model->stem_count + s].loudness / model->frame_count;
    }
    score_sums sums = {0, 0, 0};
    for (int frame = 0; frame < model->frame_count; frame++) {
        const stem_evidence stem = judge->stems[frame * model->stem_count + s];
        const double weight = quotient(stem.loudness, stem.loudness + ENOUGH_LOUDNESS * usual);
        add_score(&sums, stem.missing * weight, copy, model, frame);
    }
    /* A model can overrate a stem for seconds on end. */
    return sums.highest > MAX_RUN_SCORE && (copy->is_in_doubt || sums.whole > MAX_RUN_SCORE);
}

static int has_any_gain(const segment_model *model) {
    int any = 0;
    for (const source_model *stem = model->sources; stem < model->sources + model->stem_count;
         stem++) {
        for (int c = 0; c < model->mix_channels && sending_channel(stem, c) >= 0; c++) {
            for (int region = 0; region < REGIONS; region++) {
                any |= stem->send_gains[c][region] != 0;
            }
        }
    }
    return any;
}

fault ciss_judge_verdict(const edit_judge *judge, const copy_traits *copy,
                         const segment_model *model) {
    score_sums surprise = {0, 0, 0};
    for (int frame = 0; frame < model->frame_count; frame++) {
        add_score(&surprise, judge->surprises[frame], copy, model, frame);
    }
    int is_edit = surprise.highest > MAX_RUN_SCORE;
    for (int s = 0; s < model->stem_count; s++) {
        is_edit |= is_stem_missing(judge, copy, model, s);
    }
    return is_edit && has_any_gain(model)
               ? failure(CISS_WRONG_MIX, "it matches only in part, and so is another edit")
               : success();
}
