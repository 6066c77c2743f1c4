#include "ntf/frame_reader.h"

void ciss_frames_reserve(frame_reader *reader, arena *pool, const ciss_file *file) {
    const segment_model *model = &reader->model;
    ciss_model_reserve(&reader->model, pool, file);
    RESERVE(pool, reader->mixing, model->stem_axes + model->mix_channels);
    ciss_residuals_reserve(&reader->contexts, pool, model);
    ciss_variances_reserve(&reader->variances, pool, model->sources, model->stem_count + 1,
                           model->stem_axes + model->mix_channels);
    if (model->may_be_predicted) {
        ciss_variances_reserve(&reader->maskers, pool, model->maskers, model->stem_count,
                               model->stem_count);
    }
    ciss_steps_reserve(&reader->steps, pool, model);
    ciss_posterior_reserve(&reader->factors, pool, model);
    ciss_klt_reserve(&reader->klt, pool, model);
    RESERVE(pool, reader->residuals, model->stem_axes);
}

void ciss_frames_init(frame_reader *reader, const song_header *header) {
    ciss_model_init(&reader->model, header);
    ciss_klt_init(&reader->klt);
}

fault ciss_frames_begin(frame_reader *reader, range_decoder *stream, segment_span span,
                        int references) {
    TRY(ciss_model_read(&reader->model, stream, span, references));
    ciss_mixing_find(reader->mixing, &reader->model);
    ciss_variances_forget(&reader->variances);
    ciss_variances_forget(&reader->maskers);
    ciss_steps_begin(&reader->steps, &reader->model);
    ciss_residuals_begin(&reader->contexts, &reader->model);
    return success();
}

void ciss_frames_read(frame_reader *reader, int frame) {
    segment_model *model = &reader->model;
    const tiling *tiles = reader->tiles = frame_tiling(model, frame);
    tile_row *variances = reader->variances.of_axis;
    tile_row *steps = reader->steps.of_axis;
    ciss_variances_find(&reader->variances, model, frame);
    if (model->has_maskers) {
        ciss_variances_find(&reader->maskers, model, frame);
    }
    ciss_steps_find(&reader->steps, model, tiles, variances,
                    model->has_maskers ? reader->maskers.of_axis : NULL);
    ciss_posterior_factor(&reader->factors, tiles, reader->mixing, variances,
                          variances + model->stem_axes);
    ciss_posterior_marginals(&reader->factors, tiles, variances, steps, reader->klt.marginals);
    ciss_klt_find(&reader->klt, tiles, &reader->factors, steps, model->sweeps);
    ciss_residuals_read(&reader->contexts, model, tiles, reader->klt.eigenvalues,
                        reader->residuals);
}
