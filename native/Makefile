# Builds libnll, nlldec and nllenc into build/. docs/reference/libnll.md says what that needs.
# checks.mk has the checks, and wasm.mk the build for browsers. setup.py builds the library that
# Python loads.

CFLAGS ?= -O3
PREFIX ?= /usr/local
# The decompressors of formats 1 and 2. `make CLASSIC=` builds a library that needs only libc.
CLASSIC := -lwebp -lzstd -llzma

# $(call below,FOLDERS,PATTERN) lists the files at any depth.
below = $(sort $(foreach path,$(wildcard $(1:%=%/*)),$(filter $(2),$(path)) $(call below,$(path),$(2))))

ENGINE := $(call below,engine,%.c)
ENGINE_HEADERS := include/nll_engine.h $(call below,engine,%.h)
# All of libnll but the engine. setup.py lists the same folders.
FOLDERS := archive decoder encoder format methods records
CODEC := $(call below,$(FOLDERS),%.c)
CODEC_HEADERS := $(call below,include $(FOLDERS),%.h) engine/arena.h
TOOL := $(wildcard tools/*.c)
nlldec_SOURCES := $(addprefix tools/,nlldec.c samples.c input.c output.c)
nllenc_SOURCES := $(addprefix tools/,nllenc.c npy.c input.c output.c)
FILTER := $(wildcard hdf5/*.c)
FILTER_HEADERS := $(wildcard hdf5/*.h)
MODELS := $(sort $(wildcard ../nll_jax/weights/*.nllm))
# Of the library, without a folder for each way of compiling them.
OBJECTS := $(ENGINE:.c=.o) $(CODEC:.c=.o) build/models.o

LANGUAGE := -std=c11 -ffp-contract=off -Iinclude -I. -Wall -Wextra -Wpedantic -Wconversion -Wshadow
LANGUAGE += $(if $(CLASSIC),-DNLL_SYSTEM_LIBRARIES)
# GCC 12 may rewrite a loop's addresses from a base of 0, take that for a null pointer, and then drop
# the calls of a function that it thinks has no effect.
CAUTION := -fno-delete-null-pointer-checks
POSIX := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64

.PHONY: all install clean
.DELETE_ON_ERROR:

all: build/nlldec build/nllenc build/libnll.a build/libnll.so build/hdf5/libh5nll.so

# $(call objects,FOLDER,COMPILER AND FLAGS) says how to compile into build/FOLDER.
define objects
build/$(1)/engine/%.o: engine/%.c $$(ENGINE_HEADERS)
	@mkdir -p $$(@D)
	$(2) -c $$< -o $$@
build/$(1)/%.o: %.c $$(CODEC_HEADERS)
	@mkdir -p $$(@D)
	$(2) -c $$< -o $$@
endef
$(eval $(call objects,release,$$(CC) $$(LANGUAGE) $$(CAUTION) $$(CPPFLAGS) $$(CFLAGS) -fPIC -fvisibility=hidden))

.SECONDARY: build/models.c
build/models.c: methods/model/embed.sh $(MODELS) ../nll_jax/weights | build
	sh $< $(MODELS) > $@

# One object, so that its inner names can be hidden from the programs that link it.
build/libnll.a: $(OBJECTS:%=build/release/%)
	$(CC) -r -nostdlib $^ -o build/libnll.o
	if command -v objcopy > /dev/null; then objcopy --localize-hidden build/libnll.o; fi
	rm -f $@
	$(AR) rcs $@ build/libnll.o

build/libnll.so: $(OBJECTS:%=build/release/%)
	$(CC) -shared $(LDFLAGS) $^ $(CLASSIC) -pthread -o $@

build/nlldec build/nllenc: build/%: $(TOOL) tools/tools.h build/libnll.a
	$(CC) $(LANGUAGE) $(POSIX) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) $($*_SOURCES) build/libnll.a \
		$(CLASSIC) -pthread -o $@

# The HDF5 filter needs only libc, and embeds only the model that it writes with. HDF5 tries every
# library in a plugin's folder, so it has one to itself.
build/filter_model.c: methods/model/embed.sh ../nll_jax/weights/adaptive.nllm | build
	sh $^ > $@

$(eval $(call objects,libc,$$(CC) $$(LANGUAGE) -UNLL_SYSTEM_LIBRARIES $$(CPPFLAGS) $$(CFLAGS) -fPIC \
	-fvisibility=hidden))
FILTER_OWN := $(FILTER:.c=.o) format/system_libraries.o build/filter_model.o
FILTER_SHARED := $(filter-out $(FILTER_OWN) build/models.o,$(OBJECTS))
# It must call its own libnll, even in a program that has another.
FILTER_LINKING := $(if $(filter Linux,$(shell uname)),-Xlinker -Bsymbolic -ldl)
$(FILTER:%.c=build/libc/%.o): $(FILTER_HEADERS)

build/hdf5/libh5nll.so: $(FILTER_OWN:%=build/libc/%) $(FILTER_SHARED:%=build/release/%)
	@mkdir -p $(@D)
	$(CC) -shared $(LDFLAGS) $^ $(FILTER_LINKING) -pthread -o $@

install: all
	mkdir -p $(DESTDIR)$(PREFIX)/bin $(DESTDIR)$(PREFIX)/include $(DESTDIR)$(PREFIX)/lib
	cp build/nlldec build/nllenc $(DESTDIR)$(PREFIX)/bin
	cp include/nll.h $(DESTDIR)$(PREFIX)/include
	cp build/libnll.a build/libnll.so $(DESTDIR)$(PREFIX)/lib
	mkdir -p $(DESTDIR)$(PREFIX)/hdf5/lib/plugin
	cp build/hdf5/libh5nll.so $(DESTDIR)$(PREFIX)/hdf5/lib/plugin

clean:
	rm -rf build

build:
	mkdir -p build

include checks.mk
include wasm.mk
