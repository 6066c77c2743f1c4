/* The output files. They are written under other names, and renamed once all are whole. Functions
 * that return an int give 0, or complain and give -1. */
#ifndef CISSDEC_STAGED_STEMS_H
#define CISSDEC_STAGED_STEMS_H

#include <stdio.h>

#include "ciss.h"

typedef struct {
    char *path;
    char *staging_path; /* NULL unless a file of ours is there. */
    FILE *file;
} staged_stem;

typedef struct {
    int count;
    staged_stem stems[CISS_MAX_STEMS];
} staged_stems;

/* Gives a zeroed `outputs` a path in `folder` for each stem. */
int staged_name(staged_stems *outputs, const ciss_info *info, const char *folder);

/* Refuses to replace `input` or a folder, and any other file unless `force` is set. */
int staged_check(const staged_stems *outputs, const char *input, int force);

/* Makes `folder` and its parents, and opens a file for each stem. */
int staged_open(staged_stems *outputs, const char *folder);

/* Closes the files, and gives them their names. */
int staged_commit(staged_stems *outputs);

/* Deletes the files that were not committed, and frees the rest. */
void staged_end(staged_stems *outputs);

#endif
