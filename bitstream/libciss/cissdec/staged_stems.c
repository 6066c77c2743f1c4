#include "staged_stems.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "complaints.h"
#include "host_files.h"
#include "stem_file_names.h"

/* Other runs may be staging files in the same folder, or have left some. */
enum { MAX_STAGING_NAMES = 100000 };

/* Returns a path in new memory, or NULL. */
static char *join(const char *folder, const char *name, const char *suffix) {
    const size_t bytes = strlen(folder) + strlen(name) + strlen(suffix) + sizeof "/";
    char *path = malloc(bytes);
    if (path != NULL) {
        (void)snprintf(path, bytes, "%s/%s%s", folder, name, suffix);
    }
    return path;
}

int staged_name(staged_stems *outputs, const ciss_info *info, const char *folder) {
    file_name names[CISS_MAX_STEMS];
    int failed = name_stem_files(info, names) != 0;
    outputs->count = info->stem_count;
    for (int s = 0; s < outputs->count && !failed; s++) {
        outputs->stems[s].path = join(folder, names[s], ".wav");
        failed = outputs->stems[s].path == NULL;
    }
    return failed ? complain(folder, "out of memory", NULL) : 0;
}

int staged_check(const staged_stems *outputs, const char *input, int force) {
    for (int s = 0; s < outputs->count; s++) {
        const char *path = outputs->stems[s].path;
        const path_state state = host_path_state(path);
        if (host_same_file(path, input)) {
            return complain(path, "is an input; choose another folder", NULL);
        }
        if (state == PATH_FOLDER) {
            return complain(path, "is a folder", NULL);
        }
        if (state == PATH_TAKEN && !force) {
            return complain(path, "already exists; give --force to replace it", NULL);
        }
    }
    return 0;
}

/* Tries to make every folder along the path. What fails shows when a file is made there. */
static void make_folders(const char *folder) {
    char *path = join(folder, "", "");
    for (char *at = path; at != NULL && *at != 0; at++) {
        const char letter = *at;
        if (at > path && strchr(HOST_SEPARATORS, letter) != NULL) {
            *at = 0;
            (void)host_make_folder(path);
            *at = letter;
        }
    }
    free(path);
}

/* Opens a file under the first free name from `*number` on. */
static int open_one(staged_stem *stem, const char *folder, int *number) {
    int cause = EEXIST;
    for (; stem->file == NULL && cause == EEXIST && *number < MAX_STAGING_NAMES; ++*number) {
        char name[32];
        (void)snprintf(name, sizeof name, ".ciss-%d", *number);
        char *path = join(folder, name, ".part");
        stem->file = path != NULL ? host_create(path) : NULL;
        cause = errno;
        if (stem->file != NULL) {
            stem->staging_path = path;
        } else {
            free(path);
        }
    }
    return stem->file != NULL ? 0 : complain(folder, "cannot be written", strerror(cause));
}

int staged_open(staged_stems *outputs, const char *folder) {
    int number = 0;
    make_folders(folder);
    for (int s = 0; s < outputs->count; s++) {
        if (open_one(&outputs->stems[s], folder, &number) != 0) {
            return -1;
        }
    }
    return 0;
}

int staged_commit(staged_stems *outputs) {
    for (staged_stem *stem = outputs->stems; stem < outputs->stems + outputs->count; stem++) {
        const int closed = fclose(stem->file) == 0;
        stem->file = NULL;
        if (!closed) {
            return complain_of_errno(stem->path, "cannot be written");
        }
    }
    for (staged_stem *stem = outputs->stems; stem < outputs->stems + outputs->count; stem++) {
        if (host_rename(stem->staging_path, stem->path) != 0) {
            return complain_of_errno(stem->path, "cannot be written");
        }
        free(stem->staging_path);
        stem->staging_path = NULL;
    }
    return 0;
}

void staged_end(staged_stems *outputs) {
    for (staged_stem *stem = outputs->stems; stem < outputs->stems + outputs->count; stem++) {
        if (stem->file != NULL) {
            (void)fclose(stem->file);
        }
        if (stem->staging_path != NULL) {
            host_remove(stem->staging_path);
        }
        free(stem->staging_path);
        free(stem->path);
    }
}
