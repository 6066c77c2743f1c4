/* NOLINTBEGIN(*-reserved-identifier,cert-dcl*): the system's headers ask for these names. */
#define _XOPEN_SOURCE 700
#define _FILE_OFFSET_BITS 64
/* NOLINTEND(*-reserved-identifier,cert-dcl*) */
#include "host_files.h"

#ifndef _WIN32

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-non-const-parameter): Windows writes to them. */
int host_arguments(int *count, char ***arguments) {
    (void)count;
    (void)arguments;
    return 0;
}

void host_catch_signals(void (*handler)(int)) {
    static const int STOPS[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < sizeof STOPS / sizeof *STOPS; i++) {
        if (signal(STOPS[i], handler) == SIG_IGN) {
            (void)signal(STOPS[i], SIG_IGN);
        }
    }
    /* A limit on the size of files then fails a write, as a full disk does. */
    (void)signal(SIGXFSZ, SIG_IGN);
}

FILE *host_open(const char *path, uint64_t *size) {
    struct stat status;
    if (stat(path, &status) != 0) {
        return NULL;
    }
    if (!S_ISREG(status.st_mode)) {
        errno = S_ISDIR(status.st_mode) ? EISDIR : ESPIPE;
        return NULL;
    }
    *size = (uint64_t)status.st_size;
    return fopen(path, "rb");
}

int host_read_at(FILE *file, uint64_t offset, size_t count, void *bytes) {
    if (fseeko(file, (off_t)offset, SEEK_SET) != 0 || fread(bytes, 1, count, file) != count) {
        errno = EIO;
        return -1;
    }
    return 0;
}

FILE *host_create(const char *path) {
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL, 0666);
    return descriptor < 0 ? NULL : fdopen(descriptor, "wb");
}

int host_make_folder(const char *path) {
    return mkdir(path, 0777);
}

path_state host_path_state(const char *path) {
    struct stat status;
    if (lstat(path, &status) != 0) {
        return PATH_FREE;
    }
    return S_ISDIR(status.st_mode) ? PATH_FOLDER : PATH_TAKEN;
}

int host_same_file(const char *first, const char *second) {
    struct stat a;
    struct stat b;
    return stat(first, &a) == 0 && stat(second, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

int host_rename(const char *from, const char *to) {
    return rename(from, to);
}

void host_remove(const char *path) {
    (void)unlink(path);
}

#endif
