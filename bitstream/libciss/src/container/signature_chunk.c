#include "container/signature_chunk.h"

#define MAX_LENGTH_SAMPLES (INT64_C(1) << 40)
#define LEVEL_STEPS_PER_DB 128.0

enum { WINDOW_COUNT_BITS = 3, CUT_BITS = 4 };

static fault parse_window(signature_window *window, byte_fields *body, int64_t length_samples) {
    const int64_t start_blocks = ciss_field_varint(body);
    const int blocks = (int)ciss_field_unsigned(body, 1);
    const int32_t level = (int32_t)ciss_field_unsigned(body, 2);
    for (size_t i = 0; i < sizeof window->signs; i++) {
        window->signs[i] = (uint8_t)ciss_field_unsigned(body, 1);
    }
    TRY(ciss_fields_check(body));
    if (start_blocks > length_samples / SIGNATURE_BLOCK_SAMPLES || blocks < 1 ||
        blocks > MAX_WINDOW_BLOCKS) {
        return invalid("a window of the signature is out of range");
    }
    window->start = start_blocks * SIGNATURE_BLOCK_SAMPLES;
    window->samples = blocks * SIGNATURE_BLOCK_SAMPLES;
    window->level_db = (level > INT16_MAX ? level - 0x10000 : level) / LEVEL_STEPS_PER_DB;
    return success();
}

fault ciss_signature_parse(mix_signature *signature, byte_fields body) {
    signature->present = body.left > 0;
    if (!signature->present) {
        return success();
    }
    signature->length_samples = ciss_field_varint(&body);
    signature->digest = ciss_field_unsigned(&body, 4);
    const int layout = (int)ciss_field_unsigned(&body, 1);
    signature->window_count = layout % (1 << WINDOW_COUNT_BITS);
    signature->channel = layout >> WINDOW_COUNT_BITS;
    if (signature->length_samples > MAX_LENGTH_SAMPLES) {
        return invalid("the signature is of too long a mix");
    }
    if (signature->window_count == 0) {
        signature->is_silent = signature->channel == 1;
        return ciss_fields_end(&body);
    }
    const uint32_t cuts = ciss_field_unsigned(&body, 4);
    for (int k = 0; k < WHITENING_CUTS; k++) {
        signature->cuts[k] = (int)((cuts >> (CUT_BITS * k)) % (1U << CUT_BITS));
    }
    for (int w = 0; w < signature->window_count; w++) {
        TRY(parse_window(&signature->windows[w], &body, signature->length_samples));
    }
    return ciss_fields_end(&body);
}
