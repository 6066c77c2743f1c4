/* Turns the stems' names into names of files (FORMAT.md, "Names of files"). */
#ifndef CISSDEC_STEM_FILE_NAMES_H
#define CISSDEC_STEM_FILE_NAMES_H

#include "ciss.h"

/* UTF-8 and a zero, with room for the suffix ".wav". */
typedef char file_name[256];

/* Sets a safe and distinct name for each stem, without a suffix. Returns -1 if memory runs out. */
int name_stem_files(const ciss_info *info, file_name *names);

#endif
