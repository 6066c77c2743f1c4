# Builds libciss.a and cissdec in $(BUILD). CC, AR, CFLAGS and LDFLAGS are yours to set.

BUILD ?= ../../build
CFLAGS ?= -O3

# The first two keep the arithmetic exact. The others only let sqrt and comparisons vectorise.
EXACT := -std=c99 -ffp-contract=off -fno-math-errno -fno-trapping-math
WARNINGS := -pedantic -Wall -Wextra -Wconversion -Wshadow -Wvla -Wmissing-prototypes \
	-Wno-enum-float-conversion
FLAGS := $(EXACT) $(WARNINGS) -fPIC -Iinclude -Isrc

objects = $(patsubst %.c,$(BUILD)/objects/%.o,$(wildcard $(1)))

.PHONY: all shared test-tools
.SECONDARY:

all: $(BUILD)/libciss.a $(BUILD)/cissdec$(EXE)

shared: $(BUILD)/libciss.so

test-tools: all $(BUILD)/print_internals$(EXE)

$(BUILD)/libciss.a: $(call objects,src/*/*.c)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/libciss.so: $(call objects,src/*/*.c)
	$(CC) $(CFLAGS) $(LDFLAGS) -shared $^ -lm -o $@

$(BUILD)/cissdec$(EXE): $(call objects,cissdec/*.c) $(BUILD)/libciss.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -lm -o $@

$(BUILD)/fuzz_decoder: $(call objects,tests/fuzz_*.c) $(BUILD)/libciss.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -lm -o $@

$(BUILD)/%$(EXE): $(BUILD)/objects/tests/%.o $(BUILD)/libciss.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -lm -o $@

$(BUILD)/objects/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) $(FLAGS) -MMD -MP -c $< -o $@

-include $(wildcard $(BUILD)/objects/*/*.d $(BUILD)/objects/*/*/*.d)
