/* Hints that let compilers turn plain loops into vector instructions. None changes a result,
 * and a compiler that knows none gets standard C. */
#ifndef CISS_VECTORISE_H
#define CISS_VECTORISE_H

/* Stands before a loop in which no round reads what another writes. */
#ifdef __clang__
#pragma clang diagnostic ignored "-Wpass-failed"
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INDEPENDENT
#endif

/* Stands before a short loop of constant length. GCC would unroll it, and then miss the vector. */
#if defined(__GNUC__) && !defined(__clang__)
#define SHORT_LOOP _Pragma("GCC unroll 1")
#else
#define SHORT_LOOP
#endif

/* Defines `void name parameters` as `body arguments`. On x86-64 the body is compiled a
 * second time for AVX2, and the processor decides which runs.
 * -DCISS_NO_DISPATCH leaves the second out. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__AVX2__) && !defined(CISS_NO_DISPATCH)
#define DISPATCH(name, body, parameters, arguments)                                                \
    __attribute__((target("avx2"))) static void body##_avx2 parameters {                           \
        body arguments;                                                                            \
    }                                                                                              \
    void name parameters {                                                                         \
        if (__builtin_cpu_supports("avx2")) {                                                      \
            body##_avx2 arguments;                                                                 \
        } else {                                                                                   \
            body arguments;                                                                        \
        }                                                                                          \
    }
#else
#define DISPATCH(name, body, parameters, arguments)                                                \
    void name parameters {                                                                         \
        body arguments;                                                                            \
    }
#endif

/* Begins a dispatched body, and each function that it calls: they are compiled into both copies. */
#ifdef __GNUC__
#define KERNEL static inline __attribute__((always_inline))
#else
#define KERNEL static inline
#endif

#endif
