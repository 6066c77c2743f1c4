/* cissdec: writes the stems of a song as WAV files, with libciss. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "ciss.h"
#include "complaints.h"
#include "host_files.h"
#include "staged_stems.h"
#include "wav_input.h"
#include "wav_output.h"

enum { EXIT_USAGE = 2, BLOCK_SAMPLES = 1 << 15 };

static const char USAGE[] =
    "Usage: cissdec [--force] FILE.ciss MIX.wav OUTDIR\n"
    "\n"
    "Writes each stem as OUTDIR/NAME.wav, in float, and lists the files. FILE may also be\n"
    "a sound file that carries the side data.\n"
    "\n"
    "  -f, --force  Overwrite existing outputs.\n"
    "  -h, --help   Show this message.\n";

typedef struct {
    const char *side_path, *mix_path, *folder;
    int force, wants_help;

    FILE *side_stream, *mix_stream;
    wav_input wav;
    ciss_file *file;
    ciss_decoder *decoder;
    void *block; /* Of one stem's floats or doubles. */
    staged_stems outputs;
} decode_job;

/* The signal that asked the program to stop, or 0. A handler can reach nothing but a global. */
static volatile sig_atomic_t stop_signal; /* NOLINT(*-non-const-global-variables) */

static void note_signal(int number) {
    stop_signal = number;
}

/* Returns 0 if the arguments name a job, or ask for help. */
static int parse_arguments(decode_job *job, int count, char **arguments) {
    const char **const paths[] = {&job->side_path, &job->mix_path, &job->folder};
    size_t path_count = 0;
    int takes_options = 1;
    for (int i = 1; i < count; i++) {
        const char *word = arguments[i];
        if (!takes_options || word[0] != '-') {
            if (path_count == sizeof paths / sizeof *paths || word[0] == 0) {
                return -1;
            }
            *paths[path_count++] = word;
        } else if (strcmp(word, "--") == 0) {
            takes_options = 0;
        } else if (strcmp(word, "-f") == 0 || strcmp(word, "--force") == 0) {
            job->force = 1;
        } else if (strcmp(word, "-h") == 0 || strcmp(word, "--help") == 0) {
            job->wants_help = 1;
        } else {
            return -1;
        }
    }
    return job->wants_help || job->folder != NULL ? 0 : -1;
}

/* Complains of the file that `status` is about, unless all is well. */
static int check(const decode_job *job, ciss_status status, const char *cause) {
    const int is_of_mix =
        status == CISS_WRONG_MIX || (status == CISS_READ_FAILED && job->wav.failed);
    if (status == CISS_OK) {
        return 0;
    }
    return complain(is_of_mix ? job->mix_path : job->side_path, ciss_status_text(status), cause);
}

static int read_side_data(void *context, uint64_t offset, size_t count, void *bytes) {
    return host_read_at(context, offset, count, bytes);
}

static int open_side_data(decode_job *job) {
    uint64_t size = 0;
    const char *cause = NULL;
    job->side_stream = host_open(job->side_path, &size);
    if (job->side_stream == NULL) {
        return complain_of_errno(job->side_path, "cannot be read");
    }
    const ciss_status status =
        ciss_open(read_side_data, job->side_stream, size, &job->file, &cause);
    return check(job, status, cause);
}

static int open_mix(decode_job *job) {
    uint64_t size = 0;
    job->mix_stream = host_open(job->mix_path, &size);
    if (job->mix_stream == NULL) {
        return complain_of_errno(job->mix_path, "cannot be read");
    }
    const char *cause = wav_input_open(&job->wav, job->mix_stream, size);
    if (cause != NULL) {
        return complain(job->mix_path, cause, NULL);
    }
    const ciss_status status =
        ciss_decoder_create(job->file, &job->wav.mix, NULL, 0, &job->decoder, &cause);
    return check(job, status, cause);
}

/* Returns how many of a stem's own samples begin before sample `t` of the timeline. */
static int64_t samples_before(const ciss_info *info, const ciss_track *stem, int64_t t) {
    const int64_t count = (t * stem->rate_hz + info->rate_hz - 1) / info->rate_hz;
    return count < stem->length_samples ? count : stem->length_samples;
}

/* Writes what stem `s` has between two samples of the timeline. */
static int write_block(decode_job *job, int s, int64_t start, int64_t end) {
    const ciss_info *info = ciss_file_info(job->file);
    const ciss_track *stem = &info->stems[s];
    const staged_stem *output = &job->outputs.stems[s];
    const int64_t first = samples_before(info, stem, start);
    const size_t count = (size_t)(samples_before(info, stem, end) - first);
    const char *cause = NULL;
    const ciss_status status =
        stem->needs_doubles ? ciss_decode_exact(job->decoder, s, first, count, job->block, &cause)
                            : ciss_decode_stem(job->decoder, s, first, count, job->block, &cause);
    if (check(job, status, cause) != 0) {
        return -1;
    }
    if ((start == 0 && wav_write_header(output->file, stem) != 0) ||
        wav_write_samples(output->file, stem, job->block, count) != 0) {
        return complain_of_errno(output->path, "cannot be written");
    }
    return 0;
}

/* Goes through the song once, in blocks so short that all stems find their segments decoded. */
static int write_stems(decode_job *job) {
    const ciss_info *info = ciss_file_info(job->file);
    const int half_segment = info->segment_samples / 2;
    const int block_samples = half_segment < BLOCK_SAMPLES ? half_segment : BLOCK_SAMPLES;
    job->block = malloc((size_t)block_samples * CISS_MAX_CHANNELS * sizeof(double));
    if (job->block == NULL) {
        return complain(job->side_path, "out of memory", NULL);
    }
    for (int64_t start = 0; start < info->length_samples; start += block_samples) {
        for (int s = 0; s < info->stem_count; s++) {
            if (stop_signal != 0 || write_block(job, s, start, start + block_samples) != 0) {
                return -1;
            }
        }
    }
    return 0;
}

static int run(decode_job *job) {
    staged_stems *outputs = &job->outputs;
    if (open_side_data(job) != 0 || open_mix(job) != 0 ||
        staged_name(outputs, ciss_file_info(job->file), job->folder) != 0 ||
        staged_check(outputs, job->mix_path, job->force) != 0 ||
        staged_check(outputs, job->side_path, job->force) != 0) {
        return -1;
    }
    host_catch_signals(note_signal);
    if (staged_open(outputs, job->folder) != 0 || write_stems(job) != 0 ||
        staged_commit(outputs) != 0) {
        return -1;
    }
    for (int s = 0; s < outputs->count; s++) {
        print_path(stdout, outputs->stems[s].path);
        (void)putchar('\n');
    }
    if (ciss_decoder_match(job->decoder)->differs) {
        (void)complain(job->mix_path, "warning: differs from the mix that the encoder had",
                       "this copy limits the quality of the stems");
    }
    return 0;
}

static void end_job(decode_job *job) {
    staged_end(&job->outputs);
    free(job->block);
    ciss_decoder_destroy(job->decoder);
    ciss_close(job->file);
    if (job->mix_stream != NULL) {
        (void)fclose(job->mix_stream);
    }
    if (job->side_stream != NULL) {
        (void)fclose(job->side_stream);
    }
}

int main(int count, char **arguments) {
    decode_job job = {.force = 0};
    if (host_arguments(&count, &arguments) != 0 || parse_arguments(&job, count, arguments) != 0) {
        (void)fputs(USAGE, stderr);
        return EXIT_USAGE;
    }
    if (job.wants_help) {
        return fputs(USAGE, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
    }
    const int failed = run(&job) != 0;
    end_job(&job);
    if (failed && stop_signal != 0) {
        (void)signal(stop_signal, SIG_DFL);
        (void)raise(stop_signal);
    }
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
