/* What cissdec needs of the system beyond standard C, on POSIX and on Windows. Paths are UTF-8.
 * Functions that return an int give 0, or -1 and set errno. */
#ifndef CISSDEC_HOST_FILES_H
#define CISSDEC_HOST_FILES_H

#include <stdint.h>
#include <stdio.h>

#ifdef _WIN32
#define HOST_SEPARATORS "/\\"
#else
#define HOST_SEPARATORS "/"
#endif

typedef enum { PATH_FREE, PATH_FOLDER, PATH_TAKEN } path_state;

/* Replaces the program's arguments by their UTF-8, where they are not that already. */
int host_arguments(int *count, char ***arguments);

/* Has `handler` called for the signals that ask a program to stop, but for any that it ignores. */
void host_catch_signals(void (*handler)(int));

/* Opens a plain file to read, and sets `*size`. Returns NULL and sets errno on failure. */
FILE *host_open(const char *path, uint64_t *size);

/* Reads `count` bytes from `offset` on. */
int host_read_at(FILE *file, uint64_t offset, size_t count, void *bytes);

/* Makes a file that does not exist yet. Returns NULL and sets errno on failure. */
FILE *host_create(const char *path);

/* Makes one folder. */
int host_make_folder(const char *path);

/* Returns what is at `path`. A link counts as taken, wherever it leads. */
path_state host_path_state(const char *path);

/* Returns whether two paths lead to one file. */
int host_same_file(const char *first, const char *second);

/* Renames a file, replacing any other of that name. */
int host_rename(const char *from, const char *to);

/* Deletes a file, if it can. */
void host_remove(const char *path);

#endif
