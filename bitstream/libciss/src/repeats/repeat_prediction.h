/* Predicts a segment's coefficients from the sound of its references (FORMAT.md, "Prediction"). */
#ifndef CISS_REPEAT_PREDICTION_H
#define CISS_REPEAT_PREDICTION_H

#include "dsp/planar_sound.h"
#include "ntf/segment_model.h"

/* The output of a segment. */
typedef struct {
    planar_sound stems;
    int samples; /* From its start to its stop. */
} reference_sound;

typedef struct {
    float *lagged; /* A lag's signal about the present frame, with room for both its folds. */
    float *padded; /* A piece of a reference that has one of its ends. */
} repeat_predictor;

/* Reserves the working memory. */
void ciss_repeats_reserve(repeat_predictor *predictor, arena *pool);

/* Sets all channels of `prediction` to the predicted coefficients, frame after frame. */
void ciss_predict_repeats(repeat_predictor *predictor, mdct *transform, const segment_model *model,
                          const reference_sound *references, planar_sound prediction);

#endif
