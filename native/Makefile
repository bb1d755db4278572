# Builds libnll and nlldec into build/. docs/libnll.md says what that needs.
# checks.mk has the checks, and wasm.mk the build for browsers. setup.py builds the library that
# Python loads.

CFLAGS ?= -O3
PREFIX ?= /usr/local
CLASSIC := -lwebp -lzstd -llzma -lz

SOURCES := $(sort $(wildcard src/*.c src/kernels/*.c))
HEADERS := $(wildcard include/nll_engine.h src/*.h src/*/*.h)
READER := $(sort $(wildcard reader/*.c reader/*/*.c))
READER_HEADERS := $(wildcard include/*.h reader/*.h reader/*/*.h) src/arena.h
TOOL := $(wildcard tools/*.c)
MODELS := $(sort $(wildcard ../nll_jax/weights/*.nllm))
# Of the library, without a folder for each way of compiling them.
OBJECTS := $(SOURCES:.c=.o) $(READER:.c=.o) build/models.o

LANGUAGE := -std=c11 -Iinclude -Ireader -Wall -Wextra -Wpedantic -Wconversion -Wshadow
POSIX := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64

.PHONY: all install clean
.DELETE_ON_ERROR:

all: build/nlldec build/libnll.a build/libnll.so

# $(call objects,FOLDER,COMPILER AND FLAGS) says how to compile into build/FOLDER.
define objects
build/$(1)/src/%.o: src/%.c $$(HEADERS)
	@mkdir -p $$(@D)
	$(2) -c $$< -o $$@
build/$(1)/%.o: %.c $$(READER_HEADERS)
	@mkdir -p $$(@D)
	$(2) -c $$< -o $$@
endef
$(eval $(call objects,release,$$(CC) $$(LANGUAGE) $$(CPPFLAGS) $$(CFLAGS) -fPIC -fvisibility=hidden))

.SECONDARY: build/models.c
build/models.c: reader/models/embed.sh $(MODELS) ../nll_jax/weights | build
	sh $< $(MODELS) > $@

# One object, so that its inner names can be hidden from the programs that link it.
build/libnll.a: $(OBJECTS:%=build/release/%)
	$(CC) -r -nostdlib $^ -o build/libnll.o
	if command -v objcopy > /dev/null; then objcopy --localize-hidden build/libnll.o; fi
	rm -f $@
	$(AR) rcs $@ build/libnll.o

build/libnll.so: $(OBJECTS:%=build/release/%)
	$(CC) -shared $(LDFLAGS) $^ $(CLASSIC) -pthread -o $@

build/nlldec: $(TOOL) tools/nlldec.h build/libnll.a
	$(CC) $(LANGUAGE) $(POSIX) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) $(TOOL) build/libnll.a $(CLASSIC) \
		-pthread -o $@

install: all
	mkdir -p $(DESTDIR)$(PREFIX)/bin $(DESTDIR)$(PREFIX)/include $(DESTDIR)$(PREFIX)/lib
	cp build/nlldec $(DESTDIR)$(PREFIX)/bin
	cp include/nll.h $(DESTDIR)$(PREFIX)/include
	cp build/libnll.a build/libnll.so $(DESTDIR)$(PREFIX)/lib

clean:
	rm -rf build

build:
	mkdir -p build

include checks.mk
include wasm.mk
