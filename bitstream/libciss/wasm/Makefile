# The published page's WebAssembly: libciss, and the fit of each stem's image in the mix.
# `make wasm`, at the top of the repository, installs the compiler and runs this. The results are
# committed, so that users need no compiler. One version of Zig gives the same bytes wherever it
# runs, and tests/player/test_wasm.py compares them.

PYTHON ?= python3
PAGE ?= ../../../ciss/player/static

# The format's exact arithmetic forbids fused multiply-adds. With no symbols, no path is recorded.
COMPILE := "$(PYTHON)" -m ziglang cc --target=wasm32-wasi -mexec-model=reactor -msimd128 \
	-std=c99 -O3 -ffp-contract=off -fno-math-errno -fno-trapping-math -s -I../include -I../src

.PHONY: all libciss/ciss.wasm published/stem-images.wasm
all: libciss/ciss.wasm published/stem-images.wasm

libciss/ciss.wasm: bindings.c $(sort $(wildcard ../src/*/*.c))
published/stem-images.wasm: $(sort $(wildcard images/*.c)) ../src/base/arena.c ../src/dsp/complex_fft.c

libciss/ciss.wasm published/stem-images.wasm:
	mkdir -p "$(PAGE)/$(@D)"
	$(COMPILE) $^ -o "$(PAGE)/$@"
	chmod 644 "$(PAGE)/$@"
