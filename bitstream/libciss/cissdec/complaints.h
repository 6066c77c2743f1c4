/* cissdec's messages. */
#ifndef CISSDEC_COMPLAINTS_H
#define CISSDEC_COMPLAINTS_H

#include <stdio.h>

/* Prints a path with its control characters as escapes, so that it cannot command a terminal. */
void print_path(FILE *stream, const char *path);

/* Prints one line about the file at `path`, and returns -1. `cause` may be NULL. */
int complain(const char *path, const char *what, const char *cause);

/* Likewise, with the cause that errno names. */
int complain_of_errno(const char *path, const char *what);

#endif
