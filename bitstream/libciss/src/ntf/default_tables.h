/* The tables that a payload starts from (FORMAT.md, "Default tables"). */
#ifndef CISS_DEFAULT_TABLES_H
#define CISS_DEFAULT_TABLES_H

#include "entropy/symbol_table.h"

enum { LEVEL_CONTEXTS = 54, RESIDUAL_CONTEXTS = 48 };

extern const symbol_table ciss_level_tables[LEVEL_CONTEXTS];
extern const symbol_table ciss_residual_tables[RESIDUAL_CONTEXTS];

#endif
