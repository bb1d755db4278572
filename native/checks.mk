# Checks of the engine and of libnll. docs/internals/native.md and docs/reference/libnll.md list what each needs.

FLAGS := $(LANGUAGE) -Werror
TEST_HEADERS := $(wildcard tests/*.h)
# Forced inlining makes a few huge functions, which take most of an instrumented build's time.
UNINLINED := -Dalways_inline=unused
# One build serves the checks, the fuzzers and the Python tests, because it is slow to compile.
SANITIZE := -O1 -gline-tables-only -fsanitize=address,undefined,fuzzer-no-link \
	-fno-sanitize-recover=all $(UNINLINED)
RACE := -gline-tables-only -fsanitize=thread $(UNINLINED)
LIBRARIES := -lm -pthread
FUZZ_SECONDS ?= 10
# Most functions have so many paths that the analyzer uses all its allowance. Its own is 225000.
ANALYZER_NODES ?= 5000
TIDY_FLAGS := $(FLAGS) -Xclang -analyzer-config -Xclang max-nodes=$(ANALYZER_NODES)
# Enough for two tiles of each style, and two that a second thread helps with.
EMULATED_TILES ?= 14
# Without optimisation some of GCC's intrinsics are macros, which change a sign themselves.
MINGW_CFLAGS ?= -O0 -Wno-sign-conversion $(UNINLINED)
ENGINE_RELEASE := $(ENGINE:%.c=build/release/%.o)
ENGINE_CHECKED := $(ENGINE:%.c=build/checked/%.o)

# What CI runs. The longest come first, so that no core is left with one of them at the end.
checks: lint-reader lint fuzz-reader fuzz-encoder fuzz-deflate fuzz check check-neon check-vnni \
	check-threads windows build/sanitized.so check-reader-threads check-wasm lint-web \
	check-viewer check-encoder-threads check-fast check-smooth lint-filter build/sanitized-filter.so

.PHONY: checks fuzz-deflate check check-neon check-vnni check-threads windows fuzz lint
.PHONY: lint-filter scale check-encoder-threads
.PHONY: check-fast check-smooth fuzz-reader fuzz-encoder check-reader-threads lint-reader

check: build/sanitized.digest build/optimised.digest
	cmp $^

check-neon: build/emulated.digest build/neon
	qemu-aarch64 -cpu neoverse-n1 build/neon $(EMULATED_TILES) | cmp $<
	qemu-aarch64 -cpu cortex-a53 build/neon $(EMULATED_TILES) | cmp $<

check-fast check-smooth: check-%: build/%-sanitized.digest build/%-optimised.digest build/%-neon
	cmp $< build/$*-optimised.digest
	qemu-aarch64 -cpu cortex-a53 build/$*-neon | cmp $<

check-vnni: build/emulated.digest build/vnni
	build/vnni $(EMULATED_TILES) | cmp $<

check-threads: build/emulated.digest build/threads
	build/threads $(EMULATED_TILES) > build/threads.digest
	cmp $< build/threads.digest

windows: build/nll_engine.dll build/libh5nll.dll

fuzz: build/fuzz
	mkdir -p build/corpus
	build/fuzz -seed=1 -max_len=600 -len_control=0 -timeout=20 -max_total_time=$(FUZZ_SECONDS) \
		-verbosity=0 -print_final_stats=1 -artifact_prefix=build/ build/corpus

fuzz-reader: build/fuzz-reader
	mkdir -p build/reader-corpus
	build/fuzz-reader -seed=1 -max_len=6000 -timeout=30 -max_total_time=$(FUZZ_SECONDS) -verbosity=0 \
		-print_final_stats=1 -artifact_prefix=build/ build/reader-corpus ../tests/golden tests/seeds \
		2> build/fuzz-reader.log || { tail -n 80 build/fuzz-reader.log; exit 1; }
	grep executed_units build/fuzz-reader.log

fuzz-deflate: build/fuzz-deflate
	mkdir -p build/deflate-corpus
	$< -seed=1 -max_len=1500 -len_control=20 -timeout=30 -max_total_time=$(FUZZ_SECONDS) -verbosity=0 \
		-print_final_stats=1 -artifact_prefix=build/ build/deflate-corpus

fuzz-encoder: build/fuzz-encoder
	mkdir -p build/encoder-corpus
	build/fuzz-encoder -seed=1 -max_len=600 -len_control=0 -timeout=30 -verbosity=0 \
		-max_total_time=$(FUZZ_SECONDS) -print_final_stats=1 -artifact_prefix=build/ build/encoder-corpus

# It measures, so it is no part of `checks`. docs/reference/libnll.md has its figures.
scale: build/scale
	for effort in 0 1; do $< chunks $$effort || exit; done
	for millions in 4 40 400 1000; do $< stream 0 $$millions 1 || exit; done
	for millions in 4 16; do $< stream 1 $$millions 1 || exit; done

check-encoder-threads: build/scale-threads
	$< stream 0 2 4 > build/scale-threads.log

check-reader-threads: build/nlldec-threads
	for page in 0 1; do \
		$< ../tests/golden/volume-tiles.nll build/threads.npy --page $$page --threads 4 || exit; \
	done

lint: lint-reader
	clang-format --dry-run --Werror $(ENGINE) $(ENGINE_HEADERS) $(TEST_HEADERS) tests/*.c
	clang-tidy --quiet $(ENGINE) -- $(TIDY_FLAGS)
	clang-tidy --quiet engine/kernels/neon.c engine/kernels/choose.c -- $(TIDY_FLAGS) \
		--target=aarch64-linux-gnu

lint-reader:
	clang-format --dry-run --Werror $(CODEC) $(CODEC_HEADERS) tools/*.[ch] wasm/*.c
	$(CC) $(FLAGS) $(POSIX) -fsyntax-only $(CODEC) $(TOOL)
	clang-tidy --quiet $(CODEC) $(TOOL) -- $(TIDY_FLAGS) $(POSIX)
	clang-tidy --quiet engine/kernels/wasm.c wasm/binding.c -- $(TIDY_FLAGS) -msimd128 \
		--target=wasm32-unknown-emscripten --sysroot=$(shell em-config CACHE)/sysroot

lint-filter:
	clang-format --dry-run --Werror $(FILTER) $(FILTER_HEADERS)
	clang-tidy --quiet $(FILTER) -- $(TIDY_FLAGS)

build/emulated.digest: build/optimised
	$< $(EMULATED_TILES) > $@

build/%.digest: build/%
	$< > $@

build/optimised: tests/check.c $(ENGINE_RELEASE) $(TEST_HEADERS)
	$(CC) $(FLAGS) -O2 $< $(ENGINE_RELEASE) $(LIBRARIES) -o $@

build/sanitized: tests/check.c $(ENGINE_CHECKED) $(TEST_HEADERS)
	clang $(FLAGS) $(SANITIZE) -DSLOWER_STRIDE=4 $(filter-out %.h,$^) $(LIBRARIES) -o $@

build/threads: tests/check.c $(ENGINE) $(ENGINE_HEADERS) $(TEST_HEADERS) | build
	clang $(FLAGS) -O1 $(RACE) $< $(ENGINE) $(LIBRARIES) -o $@

build/neon: tests/check.c $(ENGINE) $(ENGINE_HEADERS) $(TEST_HEADERS) | build
	aarch64-linux-gnu-gcc $(FLAGS) -O3 -static $< $(ENGINE) $(LIBRARIES) -o $@

build/vnni: tests/check.c $(ENGINE_RELEASE) $(TEST_HEADERS)
	$(CC) $(FLAGS) -O2 -mavx2 -fwrapv -Wno-psabi -include tests/emulated_vnni.h \
		-c engine/kernels/vnni.c -o $@.o
	$(CC) $(FLAGS) -O2 -DNLL_EMULATED_VNNI $< engine/kernels/choose.c $@.o \
		$(filter-out %/vnni.o %/choose.o,$(ENGINE_RELEASE)) $(LIBRARIES) -o $@

build/fuzz: tests/fuzz.c $(ENGINE_CHECKED) $(TEST_HEADERS)
	clang $(FLAGS) $(SANITIZE) -fsanitize=fuzzer $(filter-out %.h,$^) -o $@

# For the Python tests: see NLL_TEST_ENGINE in tests/conftest.py.
# It is compiled as setup.py compiles it: with no model, and no library but libc.
ALONE := $(CAUTION) $(filter-out -DNLL_SYSTEM_LIBRARIES,$(FLAGS)) -DNLL_NO_EMBEDDED_MODELS -DNLL_EXPORT
$(eval $(call objects,checked,clang $$(ALONE) $$(SANITIZE) $$(UNTRACED) -fPIC))
# Tracing comparisons leads a fuzzer through a parser, but only slows arithmetic down.
build/checked/engine/%.o build/checked/methods/smooth/%.o: UNTRACED := -fno-sanitize-coverage=trace-cmp
build/sanitized.so: $(ENGINE_CHECKED) $(CODEC:%.c=build/checked/%.o)
	clang $(SANITIZE) -shared $^ -o $@

WINDOWS := x86_64-w64-mingw32-gcc -Wa,-muse-unaligned-vector-move
$(eval $(call objects,windows,$$(WINDOWS) $$(ALONE) $$(MINGW_CFLAGS)))
build/nll_engine.dll: $(patsubst %.c,build/windows/%.o,$(ENGINE) $(CODEC))
	$(WINDOWS) -shared $^ -o $@

# The HDF5 filter, in the same two ways. See NLL_TEST_FILTER in tests/conftest.py.
FILTER_ALONE := $(filter-out %/no_models.c,$(ENGINE) $(CODEC) $(FILTER)) build/filter_model.c
$(FILTER:%.c=build/checked/%.o) $(FILTER:%.c=build/windows/%.o): $(FILTER_HEADERS)
build/sanitized-filter.so: $(FILTER_ALONE:%.c=build/checked/%.o)
	clang $(SANITIZE) -shared $^ $(FILTER_LINKING) -o $@
build/libh5nll.dll: $(FILTER_ALONE:%.c=build/windows/%.o)
	$(WINDOWS) -shared $^ -o $@

# The engine has a fuzzer of its own, so here it is left fast. A few files are compiled again: those
# that compare checksums, which a fuzzer skips, and those that `ALONE` leaves empty.
ENGINE_OBJECTS := $(ENGINE_RELEASE) build/release/build/models.o
AGAIN := $(shell grep -lE 'check_crc|FUZZING_BUILD|NLL_SYSTEM_LIBRARIES|NLL_NO_EMBEDDED' $(CODEC))
$(eval $(call objects,fuzzed,clang $$(FLAGS) $$(SANITIZE) -DFUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION))
FUZZED := $(AGAIN:%.c=build/fuzzed/%.o) $(patsubst %.c,build/checked/%.o,$(filter-out $(AGAIN),$(CODEC)))

build/fuzz-reader build/fuzz-encoder: build/fuzz-%: tests/fuzz_%.c $(FUZZED) $(ENGINE_OBJECTS)
	clang $(FLAGS) $(SANITIZE) -fsanitize=fuzzer $^ $(CLASSIC) -o $@

build/fuzz-deflate: tests/fuzz_deflate.c $(FUZZED) $(ENGINE_OBJECTS)
	clang $(FLAGS) $(SANITIZE) -fsanitize=fuzzer $^ $(CLASSIC) -lz -o $@

$(eval $(call objects,raced,clang $$(FLAGS) -O0 $$(RACE)))
RACED := $(CODEC:%.c=build/raced/%.o) $(ENGINE_OBJECTS)

build/nlldec-threads: $(nlldec_SOURCES) $(RACED)
	clang $(FLAGS) $(POSIX) $(RACE) $(filter-out %.h,$^) $(CLASSIC) -o $@

build/scale-threads: tests/scale.c $(RACED)
	clang $(FLAGS) $(POSIX) -O1 $(RACE) $^ $(CLASSIC) -o $@

build/scale: tests/scale.c build/libnll.a
	$(CC) $(FLAGS) $(POSIX) -O3 $^ $(CLASSIC) -pthread -o $@

# $(call method_check,NAME) builds the check of one method in three ways.
define method_check
$(1)_SOURCES := $$(call below,methods/$(1),%.c) format/bytes.c format/buffer.c

build/$(1)-optimised: tests/check_$(1).c $$($(1)_SOURCES:%.c=build/release/%.o) $$(ENGINE_OBJECTS)
	$$(CC) $$(FLAGS) -O1 $$(filter-out %.h,$$^) -o $$@

build/$(1)-sanitized: tests/check_$(1).c $$($(1)_SOURCES:%.c=build/checked/%.o) $$(ENGINE_OBJECTS)
	clang $$(FLAGS) $$(SANITIZE) $$(filter-out %.h,$$^) -o $$@

build/$(1)-neon: tests/check_$(1).c $$($(1)_SOURCES) engine/arena.c $$(CODEC_HEADERS) | build
	aarch64-linux-gnu-gcc $$(FLAGS) -O1 $$(UNINLINED) -static $$(filter %.c,$$^) -o $$@

build/$(1)-optimised build/$(1)-sanitized build/$(1)-neon: $$(TEST_HEADERS)
endef
$(eval $(call method_check,fast))
$(eval $(call method_check,smooth))
