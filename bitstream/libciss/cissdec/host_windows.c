#include "host_files.h"

#ifdef _WIN32

#include <windows.h>

#include <direct.h>
#include <errno.h>
#include <fcntl.h>
#include <io.h>
#include <shellapi.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { MAX_PATH_UNITS = 32768 };

typedef wchar_t wide_path[MAX_PATH_UNITS];

/* Returns `path` in UTF-16. One that cannot be converted becomes empty, which no call accepts. */
static const wchar_t *widen(const char *path, wide_path wide) {
    if (MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, MAX_PATH_UNITS) == 0) {
        wide[0] = 0;
    }
    return wide;
}

int host_arguments(int *count, char ***arguments) {
    wchar_t **wide = CommandLineToArgvW(GetCommandLineW(), count);
    char **narrow = wide != NULL ? calloc((size_t)*count + 1, sizeof *narrow) : NULL;
    if (narrow == NULL) {
        return -1;
    }
    *arguments = narrow;
    for (int i = 0; i < *count; i++) {
        const int bytes = WideCharToMultiByte(CP_UTF8, 0, wide[i], -1, NULL, 0, NULL, NULL);
        narrow[i] = malloc((size_t)bytes);
        if (narrow[i] == NULL) {
            return -1;
        }
        WideCharToMultiByte(CP_UTF8, 0, wide[i], -1, narrow[i], bytes, NULL, NULL);
    }
    LocalFree(wide);
    return 0;
}

void host_catch_signals(void (*handler)(int)) {
    (void)signal(SIGINT, handler);
    (void)signal(SIGTERM, handler);
}

FILE *host_open(const char *path, uint64_t *size) {
    wide_path wide;
    FILE *file = _wfopen(widen(path, wide), L"rb");
    const int64_t bytes = file != NULL ? _filelengthi64(_fileno(file)) : 0;
    *size = bytes > 0 ? (uint64_t)bytes : 0;
    return file;
}

int host_read_at(FILE *file, uint64_t offset, size_t count, void *bytes) {
    if (_fseeki64(file, (int64_t)offset, SEEK_SET) != 0 || fread(bytes, 1, count, file) != count) {
        errno = EIO;
        return -1;
    }
    return 0;
}

FILE *host_create(const char *path) {
    wide_path wide;
    const int descriptor =
        _wopen(widen(path, wide), _O_WRONLY | _O_CREAT | _O_EXCL | _O_BINARY, _S_IREAD | _S_IWRITE);
    return descriptor < 0 ? NULL : _fdopen(descriptor, "wb");
}

int host_make_folder(const char *path) {
    wide_path wide;
    return _wmkdir(widen(path, wide));
}

path_state host_path_state(const char *path) {
    wide_path wide;
    const DWORD attributes = GetFileAttributesW(widen(path, wide));
    if (attributes == INVALID_FILE_ATTRIBUTES) {
        return PATH_FREE;
    }
    return attributes & FILE_ATTRIBUTE_DIRECTORY ? PATH_FOLDER : PATH_TAKEN;
}

static int identify(const char *path, BY_HANDLE_FILE_INFORMATION *identity) {
    wide_path wide;
    HANDLE file = CreateFileW(widen(path, wide), 0, FILE_SHARE_READ | FILE_SHARE_WRITE, NULL,
                              OPEN_EXISTING, 0, NULL);
    if (file == INVALID_HANDLE_VALUE) {
        return 0;
    }
    const int known = GetFileInformationByHandle(file, identity);
    CloseHandle(file);
    return known;
}

int host_same_file(const char *first, const char *second) {
    BY_HANDLE_FILE_INFORMATION a;
    BY_HANDLE_FILE_INFORMATION b;
    return identify(first, &a) && identify(second, &b) &&
           a.dwVolumeSerialNumber == b.dwVolumeSerialNumber &&
           a.nFileIndexHigh == b.nFileIndexHigh && a.nFileIndexLow == b.nFileIndexLow;
}

int host_rename(const char *from, const char *to) {
    wide_path wide_from;
    wide_path wide_to;
    if (!MoveFileExW(widen(from, wide_from), widen(to, wide_to), MOVEFILE_REPLACE_EXISTING)) {
        errno = EACCES;
        return -1;
    }
    return 0;
}

void host_remove(const char *path) {
    wide_path wide;
    (void)_wremove(widen(path, wide));
}

#endif
