#include "ntf/ntf_segment.h"

#include "ntf/exact_functions.h"

#define MAX_SAMPLE 0x1p100F

void ciss_ntf_reserve(ntf_decoder *decoder, arena *pool, const song_header *header,
                      int64_t payload_bytes) {
    const int fitting_block = 1 << (bit_length((uint64_t)ciss_segment_span(header, 0).samples) - 1);
    ciss_frames_reserve(&decoder->frames, pool, header, payload_bytes);
    ciss_synthesis_reserve(&decoder->synthesis, pool, &decoder->frames.model);
    ciss_mdct_reserve(&decoder->transform, pool, (int)smaller(fitting_block, MAX_BLOCK));
    RESERVE(pool, decoder->coefficients, MAX_BLOCK);
}

void ciss_ntf_init(ntf_decoder *decoder, const song_header *header) {
    ciss_frames_init(&decoder->frames, header);
    ciss_mdct_init(&decoder->transform);
}

/* Returns the reach of the edge before `frame`. The segment's stop comes after the last frame. */
static int edge_reach(const segment_model *model, int frame) {
    if (frame == 0) {
        return model->span.is_first ? 0 : OVERLAP_SAMPLES;
    }
    if (frame == model->frame_count) {
        return model->span.is_last ? 0 : OVERLAP_SAMPLES;
    }
    return (1 << smaller(model->blocks_log2[frame - 1], model->blocks_log2[frame])) / 2;
}

/* Finds the mix's coefficients in `frame`, which begins at `start`. Frames go in order. */
static void analyse_mix(ntf_decoder *decoder, planar_sound mix, int frame, int start) {
    const segment_model *model = &decoder->frames.model;
    const int block = frame_tiling(model, frame)->block;
    const double gain = exact_pow2((double)model->gain_envelope[frame] / ENVELOPE_STEPS_PER_OCTAVE);
    for (int c = 0; c < model->mix_channels; c++) {
        float *samples = planar_channel(mix, c) + start;
        if (frame == 0) {
            ciss_mdct_fold(&decoder->transform, samples, edge_reach(model, 0), 1);
        }
        ciss_mdct_fold(&decoder->transform, samples + block, edge_reach(model, frame + 1), 1);
        ciss_mdct_dct4(&decoder->transform, samples, decoder->synthesis.mix[c], block,
                       (float)(1 / gain));
    }
}

/* Turns `decoder->coefficients` into the sound of `frame` at `samples`, and unfolds the edges that
 * this completes. Returns whether the samples that are now final are within the limit. */
static int emit_frame(ntf_decoder *decoder, int frame, float *samples) {
    const segment_model *model = &decoder->frames.model;
    const int block = frame_tiling(model, frame)->block;
    const int reach = edge_reach(model, frame);
    const int next_reach = edge_reach(model, frame + 1);
    int final_end = block - next_reach;
    ciss_mdct_dct4(&decoder->transform, decoder->coefficients, samples, block, 1);
    ciss_mdct_fold(&decoder->transform, samples, reach, -1);
    if (frame == model->frame_count - 1) {
        ciss_mdct_fold(&decoder->transform, samples + block, next_reach, -1);
        final_end = block + next_reach;
    }
    return all_within(samples - reach, (size_t)reach + (size_t)final_end, MAX_SAMPLE);
}

fault ciss_ntf_decode(ntf_decoder *decoder, range_decoder *stream, segment_span span,
                      planar_sound mix, planar_sound stems) {
    frame_reader *frames = &decoder->frames;
    const segment_model *model = &frames->model;
    TRY(ciss_frames_begin(frames, stream, span));
    for (int channel = 0; channel < model->stem_axes; channel++) {
        float *samples = planar_channel(stems, channel);
        memset(samples - OVERLAP_SAMPLES, 0, OVERLAP_SAMPLES * sizeof *samples);
        memset(samples + span.samples, 0, OVERLAP_SAMPLES * sizeof *samples);
    }
    int in_range = 1;
    for (int frame = 0, start = 0; frame < model->frame_count; frame++) {
        ciss_frames_read(frames, frame);
        analyse_mix(decoder, mix, frame, start);
        ciss_synthesise_axes(&decoder->synthesis, frames, span.start + start);
        for (int s = 0; s < model->stem_count; s++) {
            const source_model *stem = &model->sources[s];
            for (int i = 0; i < stem->channels; i++) {
                ciss_synthesise_channel(frames, s, i, decoder->coefficients);
                in_range &=
                    emit_frame(decoder, frame, planar_channel(stems, stem->first_axis + i) + start);
            }
        }
        start += frames->tiles->block;
    }
    TRY(ciss_residuals_end(model));
    return in_range ? success() : invalid("a segment decodes to samples that are too large");
}
