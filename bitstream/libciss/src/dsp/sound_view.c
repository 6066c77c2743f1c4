#include "dsp/sound_view.h"

#include <string.h>

#include "base/integers.h"

fault ciss_view_read(const sound_view *view, int64_t start, int64_t count, float *samples) {
    const int64_t first = clamped(-start, 0, count);
    const int64_t end = clamped(view->length_samples - start, first, count);
    const size_t sample_bytes = (size_t)view->channels * sizeof *samples;
    memset(samples, 0, (size_t)first * sample_bytes);
    memset(samples + end * view->channels, 0, (size_t)(count - end) * sample_bytes);
    if (first == end) {
        return success();
    }
    return view->fill(view->self, start + first, (size_t)(end - first),
                      samples + first * view->channels);
}
