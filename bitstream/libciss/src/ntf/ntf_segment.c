#include "ntf/ntf_segment.h"

#define MAX_SAMPLE 0x1p100F

void ciss_ntf_reserve(ntf_decoder *decoder, arena *pool, const ciss_file *file) {
    const segment_model *model = &decoder->frames.model;
    const int samples = ciss_segment_span(&file->header, 0).samples;
    const int fitting_block = 1 << (bit_length((uint64_t)samples) - 1);
    ciss_frames_reserve(&decoder->frames, pool, file);
    ciss_frame_mix_reserve(&decoder->mix, pool, model);
    ciss_synthesis_reserve(&decoder->synthesis, pool, model);
    ciss_repeats_reserve(&decoder->repeats, pool);
    ciss_filter_reserve(&decoder->filter, pool, samples);
    ciss_judge_reserve(&decoder->judge, pool, model, samples / MIN_BLOCK);
    ciss_mdct_reserve(&decoder->transform, pool, (int)smaller(fitting_block, MAX_BLOCK));
}

void ciss_ntf_init(ntf_decoder *decoder, const song_header *header) {
    ciss_frames_init(&decoder->frames, header);
    ciss_mdct_init(&decoder->transform);
}

/* Turns the coefficients of `frame` at `samples` into sound, and unfolds the edges that this
 * completes. Returns whether the samples that are now final are within the limit. */
static int emit_frame(ntf_decoder *decoder, int frame, float *samples) {
    const segment_model *model = &decoder->frames.model;
    const int block = frame_tiling(model, frame)->block;
    const int reach = edge_reach(model, frame);
    const int next_reach = edge_reach(model, frame + 1);
    int final_end = block - next_reach;
    ciss_mdct_dct4(&decoder->transform, samples, samples, block, 1);
    if (frame == 0) {
        memset(samples - OVERLAP_SAMPLES, 0, OVERLAP_SAMPLES * sizeof *samples);
    }
    ciss_mdct_fold(&decoder->transform, samples, reach, -1);
    if (frame == model->frame_count - 1) {
        memset(samples + block, 0, OVERLAP_SAMPLES * sizeof *samples);
        ciss_mdct_fold(&decoder->transform, samples + block, next_reach, -1);
        final_end = block + next_reach;
    }
    return all_within(samples - reach, (size_t)reach + (size_t)final_end, MAX_SAMPLE);
}

/* Decodes `frame` into `stems`, which hold its prediction if there is one. Returns as above. */
static int decode_frame(ntf_decoder *decoder, const copy_traits *copy, int frame,
                        planar_sound stems) {
    frame_reader *frames = &decoder->frames;
    const segment_model *model = &frames->model;
    const int start = model->frame_starts[frame];
    ciss_frames_read(frames, frame);
    ciss_frame_mix_load(&decoder->mix, model, frame);
    if (copy != NULL) {
        ciss_judge_mix(&decoder->judge, copy, frames, &decoder->mix, frame);
        ciss_filter_frame(&decoder->filter, copy, frames, &decoder->mix);
    }
    ciss_synthesise_axes(&decoder->synthesis, frames, decoder->mix.unpredicted,
                         model->span.start + start);
    if (copy != NULL) {
        ciss_judge_stems(&decoder->judge, copy, frames, frame);
    }
    int in_range = 1;
    for (int s = 0; s < model->stem_count; s++) {
        for (int i = 0; i < model->sources[s].channels; i++) {
            float *samples = planar_channel(stems, model->sources[s].first_axis + i) + start;
            if (model->prediction.count == 0) {
                memset(samples, 0, (size_t)frames->tiles->block * sizeof *samples);
            }
            ciss_synthesise_channel(frames, s, i, samples);
            in_range &= emit_frame(decoder, frame, samples);
        }
    }
    return in_range;
}

fault ciss_ntf_decode(ntf_decoder *decoder, ntf_inputs *inputs, planar_sound stems) {
    const segment_model *model = &decoder->frames.model;
    copy_traits *copy = inputs->copy;
    TRY(ciss_frames_begin(&decoder->frames, &inputs->stream, inputs->span,
                          inputs->reference_count));
    if (model->prediction.count > 0) {
        ciss_predict_repeats(&decoder->repeats, &decoder->transform, model, inputs->references,
                             stems);
        decoder->mix.prediction = stems;
    }
    ciss_frame_mix_analyse(&decoder->mix, &decoder->transform, model, inputs->mix);
    if (copy != NULL) {
        ciss_filter_begin(&decoder->filter, copy, &decoder->frames, &decoder->mix);
    }
    int in_range = 1;
    for (int frame = 0; frame < model->frame_count; frame++) {
        in_range &= decode_frame(decoder, copy, frame, stems);
    }
    TRY(ciss_residuals_end(model));
    if (!in_range) {
        return invalid("a segment decodes to samples that are too large");
    }
    return copy != NULL ? ciss_judge_verdict(&decoder->judge, copy, model) : success();
}
