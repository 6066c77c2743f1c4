# libciss's targets in the Makefile at the top of the repository. docs/libciss.md describes them.

LIBCISS := bitstream/libciss
BUILD := $(abspath build)
PLATFORMS := gcc clang aarch64 windows cmake

.PHONY: libciss libciss-for-tests lint-c fuzz-libciss test-platforms $(PLATFORMS:%=test-%)

# A machine with no C compiler uses the one that comes with the dev extra.
ifeq ($(shell command -v $(CC)),)
ZIG := "$(abspath $(BIN))/python" -m ziglang
COMPILER := CC='$(ZIG) cc' AR='$(ZIG) ar'
libciss libciss-for-tests: $(VENV)/.dev
endif

libciss:
	$(MAKE) -C $(LIBCISS) $(COMPILER)

libciss-for-tests:
	$(MAKE) -s -j2 -C $(LIBCISS) $(COMPILER) test-tools shared

# Other versions lay code out differently, and have other checks.
CLANG_FORMAT ?= clang-format-22
CLANG_TIDY ?= clang-tidy-22

lint-c:
	$(call need,command -v $(CLANG_FORMAT) && command -v $(CLANG_TIDY),$(CLANG_FORMAT) $(CLANG_TIDY))
	$(CLANG_FORMAT) --dry-run --Werror $$(find $(LIBCISS) -name '*.[ch]')
	find $(LIBCISS) -name '*.c' -not -path '*/wasm/*' | xargs -P2 -I{} \
		$(CLANG_TIDY) --quiet {} -- -std=c99 -I$(LIBCISS)/include -I$(LIBCISS)/src

# $(call hold_to_tests,NAME,EMULATOR) runs the tests on the programs in build/NAME.
hold_to_tests = LIBCISS_BUILD="$(BUILD)/$(1)" LIBCISS_EMULATOR="$(2)" $(BIN)/pytest -q \
	tests/libciss/test_libciss_vectors.py tests/libciss/test_cissdec_sound.py
build_strictly = $(MAKE) -s -C $(LIBCISS) BUILD="$(BUILD)/$(1)" CFLAGS="-O3 -Werror" test-tools

test-platforms: $(PLATFORMS:%=test-%)

test-gcc test-clang: test-%: $(VENV)/.dev
	$(call need,command -v $*,$* libc6-dev)
	$(call build_strictly,$*) CC=$*
	$(call hold_to_tests,$*)

test-aarch64: $(VENV)/.dev
	$(call need,command -v aarch64-linux-gnu-gcc && command -v qemu-aarch64,\
		gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user)
	$(call build_strictly,aarch64) CC=aarch64-linux-gnu-gcc AR=aarch64-linux-gnu-ar LDFLAGS=-static
	$(call hold_to_tests,aarch64,qemu-aarch64)

# Wine's services would otherwise start with each run, and hold its pipes open.
test-windows: export WINEPREFIX := $(BUILD)/windows/wine
test-windows: export WINEDEBUG := -all
test-windows: export LC_ALL := C.UTF-8
test-windows: $(VENV)/.dev
	$(call need,command -v x86_64-w64-mingw32-gcc && command -v wine,\
		gcc-mingw-w64-x86-64-win32 wine wine64)
	$(call build_strictly,windows) CC=x86_64-w64-mingw32-gcc AR=x86_64-w64-mingw32-ar EXE=.exe
	mkdir -p "$$WINEPREFIX" && { wineserver -p; wineboot; } >/dev/null 2>&1
	trap 'wineserver -k' EXIT; $(call hold_to_tests,windows,wine)

# Built as an embedder would, and without AVX2, so that the plain loops are tested too.
test-cmake: $(VENV)/.dev
	$(call need,command -v cmake,cmake)
	cmake -S $(LIBCISS) -B "$(BUILD)/cmake" -DCMAKE_C_FLAGS=-DCISS_NO_DISPATCH -DCISS_BUILD_TESTS=ON
	cmake --build "$(BUILD)/cmake"
	$(call hold_to_tests,cmake)

FUZZ_SECONDS ?= 3600
FUZZ := $(BUILD)/fuzz
SANITISERS := -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all \
	-fno-sanitize-coverage=trace-cmp

fuzz-libciss: libciss $(VENV)/.dev
	$(call need,ls $$(clang -print-runtime-dir)/*fuzzer*,clang libclang-rt-dev)
	$(MAKE) -s -C $(LIBCISS) BUILD="$(FUZZ)" CC=clang CPPFLAGS=-DCISS_GUARD_ARENA \
		CFLAGS="-O1 -g $(SANITISERS)" LDFLAGS=-fsanitize=fuzzer "$(FUZZ)/fuzz_decoder"
	mkdir -p "$(FUZZ)/corpus"
	cp $$(find bitstream/vectors -name '*.ciss' -o -path '*/carriers/*' -type f) "$(FUZZ)/corpus"
	"$(FUZZ)/fuzz_decoder" "$(FUZZ)/corpus" -max_total_time=$(FUZZ_SECONDS) -max_len=32768 \
		-entropic_scale_per_exec_time=1 -artifact_prefix="$(FUZZ)/" -print_final_stats=1
	$(BIN)/python -m eval.fuzzing.compare_decoders "$(FUZZ)/corpus"
