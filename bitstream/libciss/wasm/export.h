/* Each stands in for the name of a function that JavaScript calls, or provides. */
#ifndef CISS_EXPORT_H
#define CISS_EXPORT_H

#define EXPORT(name) __attribute__((export_name(#name))) name
#define IMPORT(name) __attribute__((import_module("host"), import_name(#name))) name

#endif
