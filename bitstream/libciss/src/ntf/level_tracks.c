/* The quantised factors of the sources' variances (FORMAT.md, "Levels"). Bit-exact. */
#include "ntf/default_tables.h"
#include "ntf/segment_model.h"

typedef enum { ACTIVATION, SPECTRUM, OFFSET } track_kind;

enum { HISTORIES = 6, HISTORY_AFTER_ZERO = 2, HISTORY_FLAT = 5 };
enum { MAX_ACTIVATION = 1024, MAX_SPECTRUM = 512 };

typedef struct {
    segment_model *model;
    int16_t *levels;
    const int32_t *next_first;
    int64_t position; /* In `levels`. */
    int out_of_range;
} track_reader;

/* Reads the next track. Its guide lies `guide_distance` levels before it, or 0 if it has none. */
static void read_track(track_reader *reader, track_kind kind, int64_t guide_distance) {
    segment_model *model = reader->model;
    const int length = kind == ACTIVATION ? model->frame_count : model->bands->count;
    const int step = kind == ACTIVATION ? model->activation_step : model->spectrum_step;
    const int limit = kind == ACTIVATION ? MAX_ACTIVATION : MAX_SPECTRUM;
    int16_t *levels = reader->levels + reader->position;
    int8_t *slopes = model->level_slopes + reader->position;
    int64_t level = *reader->next_first++;
    int history = HISTORY_FLAT;
    for (int i = 0; i < length; i++) {
        if (i > 0) {
            const int guide = guide_distance > 0 ? slopes[i - guide_distance] : 0;
            const int32_t difference =
                queue_take(&model->queues, (3 * (int)kind + guide + 1) * HISTORIES + history);
            const int stays_flat =
                difference == 0 && (history == HISTORY_AFTER_ZERO || history == HISTORY_FLAT);
            history = stays_flat ? HISTORY_FLAT : (int)clamped(difference, -2, 2) + 2;
            slopes[i] = (int8_t)clamped(difference, -1, 1);
            level += difference;
        }
        reader->out_of_range |= !within(level * step, limit);
        levels[i] = (int16_t)clamped(level * step, -limit, limit);
    }
    reader->position += length;
}

static void read_source_tracks(track_reader *reader, const source_model *source) {
    const segment_model *model = reader->model;
    for (int k = 0; k < source->component_count; k++) {
        const int64_t to_previous = k > 0 ? component_levels(model, source) : 0;
        read_track(reader, ACTIVATION, to_previous);
        read_track(reader, SPECTRUM, to_previous);
        for (int64_t axis = 1; axis < source->channels; axis++) {
            read_track(reader, OFFSET, axis * model->bands->count);
        }
    }
}

fault ciss_levels_read(segment_model *model, range_decoder *stream, source_model *sources,
                       int count, int16_t *levels) {
    int64_t level_count = 0;
    size_t track_count = 0;
    for (int s = 0; s < count; s++) {
        const source_model *source = &sources[s];
        level_count += source->component_count * component_levels(model, source);
        track_count += (size_t)source->component_count * (size_t)(1 + source->channels);
    }
    if (level_count > MAX_LEVELS) {
        return invalid("a segment has too many levels");
    }
    ciss_read_numbers(stream, model->first_levels, track_count);
    TRY(ciss_queues_read(&model->queues, stream, ciss_level_tables, LEVEL_CONTEXTS, level_count));
    track_reader reader = {model, levels, model->first_levels, 0, 0};
    for (int s = 0; s < count; s++) {
        sources[s].levels = levels + reader.position;
        read_source_tracks(&reader, &sources[s]);
    }
    TRY(ciss_queues_end(&model->queues));
    return reader.out_of_range ? invalid("a level is out of range") : success();
}
