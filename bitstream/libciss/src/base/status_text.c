#include "ciss.h"

const char *ciss_status_text(ciss_status status) {
    switch (status) {
    case CISS_OK:
        return "is fine";
    case CISS_BAD_ARGUMENT:
        return "was asked for wrongly";
    case CISS_NO_MEMORY:
        return "needs more memory";
    case CISS_READ_FAILED:
        return "cannot be read";
    case CISS_INVALID:
        return "is not a valid .ciss file";
    case CISS_DAMAGED:
        return "is damaged";
    case CISS_NEWER:
        return "needs a newer decoder";
    case CISS_UNSUPPORTED:
        return "is not supported";
    case CISS_WRONG_MIX:
        return "is not the right mix";
    }
    return "has an unknown status";
}
