/* What every function that can fail returns: a status, and its cause in words. */
#ifndef CISS_FAULT_H
#define CISS_FAULT_H

#include "ciss.h"

typedef struct {
    ciss_status status;
    const char *cause; /* A string literal. */
} fault;

/* Returns a fault of any kind. */
static inline fault failure(ciss_status status, const char *cause) {
    const fault result = {status, cause};
    return result;
}

/* Returns the absence of a fault. */
static inline fault success(void) {
    return failure(CISS_OK, "");
}

/* Returns the fault of a file that breaks a rule of the format. */
static inline fault invalid(const char *cause) {
    return failure(CISS_INVALID, cause);
}

/* Returns the fault of a file that was changed after it was written. */
static inline fault damaged(const char *cause) {
    return failure(CISS_DAMAGED, cause);
}

/* Returns the fault of a malloc that failed. */
static inline fault out_of_memory(void) {
    return failure(CISS_NO_MEMORY, "malloc failed");
}

/* Hands a fault to the caller of a public function. */
static inline ciss_status report(fault outcome, const char **cause) {
    if (cause != NULL) {
        *cause = outcome.cause;
    }
    return outcome.status;
}

/* Returns from the calling function if `call` fails. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        const fault tried = (call);                                                                \
        if (tried.status != CISS_OK) {                                                             \
            return tried;                                                                          \
        }                                                                                          \
    } while (0)

#endif
