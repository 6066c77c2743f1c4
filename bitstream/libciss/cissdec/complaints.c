#include "complaints.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

void print_path(FILE *stream, const char *path) {
    for (const unsigned char *at = (const unsigned char *)path; *at != 0; at++) {
        const int is_upper_control = at[0] == 0xC2 && at[1] >= 0x80 && at[1] <= 0x9F;
        at += is_upper_control;
        if (is_upper_control || *at < 0x20 || *at == 0x7F) {
            (void)fprintf(stream, "\\x%02x", *at);
        } else {
            (void)fputc(*at, stream);
        }
    }
}

int complain(const char *path, const char *what, const char *cause) {
    (void)fputs("cissdec: ", stderr);
    print_path(stderr, path);
    (void)fprintf(stderr, ": %s%s%s\n", what, cause != NULL ? ": " : "",
                  cause != NULL ? cause : "");
    return -1;
}

int complain_of_errno(const char *path, const char *what) {
    return complain(path, what, strerror(errno));
}
