# Checks of the engine. setup.py builds the library that Python loads.
# docs/native.md lists the programs that each target needs.

SOURCES := $(wildcard src/*.c src/kernels/*.c)
HEADERS := $(wildcard include/*.h src/*.h src/*/*.h tests/*.h)
FLAGS := -std=c11 -Iinclude -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror
SANITIZE := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
LIBRARIES := -lm -pthread
FUZZ_SECONDS ?= 30
EMULATED_TILES ?= 40

.PHONY: check check-neon check-vnni check-threads windows fuzz lint clean
.DELETE_ON_ERROR:

check: build/sanitized.digest build/optimised.digest
	cmp $^

check-neon: build/emulated.digest build/neon
	qemu-aarch64 -cpu max build/neon $(EMULATED_TILES) | cmp $<
	qemu-aarch64 -cpu cortex-a53 build/neon $(EMULATED_TILES) | cmp $<

check-vnni: build/emulated.digest build/vnni
	build/vnni $(EMULATED_TILES) | cmp $<

check-threads: build/emulated.digest build/threads
	build/threads $(EMULATED_TILES) > build/threads.digest
	cmp $< build/threads.digest

windows: build/nll_engine.dll

fuzz: build/fuzz
	mkdir -p build/corpus
	build/fuzz -seed=1 -max_len=600 -len_control=0 -timeout=20 -max_total_time=$(FUZZ_SECONDS) \
		-verbosity=0 -print_final_stats=1 -artifact_prefix=build/ build/corpus

lint:
	clang-format --dry-run --Werror $(SOURCES) $(HEADERS) tests/*.c
	clang-tidy --quiet $(SOURCES) -- $(FLAGS)
	clang-tidy --quiet src/kernels/neon.c src/kernels/choose.c -- $(FLAGS) --target=aarch64-linux-gnu

clean:
	rm -rf build

build/emulated.digest: build/optimised
	$< $(EMULATED_TILES) > $@

build/%.digest: build/%
	$< > $@

build/optimised: tests/check.c $(SOURCES) $(HEADERS) | build
	$(CC) $(FLAGS) -O3 $< $(SOURCES) $(LIBRARIES) -o $@

build/sanitized: tests/check.c $(SOURCES) $(HEADERS) | build
	clang $(FLAGS) $(SANITIZE) $< $(SOURCES) $(LIBRARIES) -o $@

build/threads: tests/check.c $(SOURCES) $(HEADERS) | build
	clang $(FLAGS) -O1 -g -fsanitize=thread $< $(SOURCES) $(LIBRARIES) -o $@

build/neon: tests/check.c $(SOURCES) $(HEADERS) | build
	aarch64-linux-gnu-gcc $(FLAGS) -O3 -static $< $(SOURCES) $(LIBRARIES) -o $@

build/vnni: tests/check.c $(SOURCES) $(HEADERS) | build
	$(CC) $(FLAGS) -O2 -mavx2 -fwrapv -Wno-psabi -include tests/emulated_vnni.h \
		-c src/kernels/vnni.c -o $@.o
	$(CC) $(FLAGS) -O3 -DNLL_EMULATED_VNNI $< $(filter-out %/vnni.c,$(SOURCES)) \
		$@.o $(LIBRARIES) -o $@

build/fuzz: tests/fuzz.c $(SOURCES) $(HEADERS) | build
	clang $(FLAGS) $(SANITIZE) -fsanitize=fuzzer -fno-sanitize-coverage=trace-cmp $< $(SOURCES) -o $@

# For the Python tests: see NLL_TEST_ENGINE in tests/conftest.py.
build/sanitized.so: $(SOURCES) $(HEADERS) | build
	gcc $(FLAGS) $(SANITIZE) -fPIC -shared $(SOURCES) -o $@

build/nll_engine.dll: $(SOURCES) $(HEADERS) | build
	x86_64-w64-mingw32-gcc $(FLAGS) -O3 -Wa,-muse-unaligned-vector-move -shared $(SOURCES) -o $@

build:
	mkdir -p build
