# libnll for browsers and Node. docs/reference/web.md says what this needs.

LIBS := build/libraries
EMCC := emcc -msimd128
EXPORTS := malloc free nll_context_new nll_context_add_model web_open nll_close nll_info nll_page \
	nll_check nll_decode nll_decode_page nll_tile_at web_metadata web_restore web_encode nll_free

LZMA := $(addprefix xz-utils/src/liblzma/,common/common common/filter_buffer_decoder \
	common/filter_common common/filter_decoder lz/lz_decoder lzma/lzma2_decoder lzma/lzma_decoder)
ZSTD := $(addprefix libzstd/lib/,common/entropy_common common/error_private common/fse_decompress \
	common/xxhash common/zstd_common decompress/huf_decompress decompress/zstd_ddict \
	decompress/zstd_decompress decompress/zstd_decompress_block)
WEBP := $(addprefix libwebp/src/,$(addprefix dec/,$(addsuffix _dec,alpha buffer frame io quant \
	tree vp8 vp8l webp)) $(addprefix dsp/,alpha_processing cpu dec dec_clip_tables filters lossless \
	rescaler upsampling yuv) $(addprefix utils/,utils $(addsuffix _utils,bit_reader color_cache \
	huffman quant_levels_dec random rescaler thread)))
CLASSIC_OBJECTS := $(patsubst %,build/wasm-libraries/%.o,$(LZMA) $(ZSTD) $(WEBP))
CLASSIC_HEADERS := $(addprefix -isystem $(LIBS)/,xz-utils/src/liblzma/api libzstd/lib libwebp/src)

# Only the decoders, in their smaller forms.
xz-utils_FLAGS := -DHAVE_DECODER_LZMA2 -DHAVE_STDBOOL_H -DHAVE_INTTYPES_H -DHAVE_STDINT_H \
	-DHAVE_STRING_H -DHAVE_LIMITS_H -DSIZEOF_SIZE_T=4 -I$(LIBS)/xz-utils/src/common \
	$(addprefix -I$(LIBS)/xz-utils/src/liblzma/,api common check lz lzma rangecoder delta simple)
libzstd_FLAGS := -DHUF_FORCE_DECOMPRESS_X1 -DZSTD_FORCE_DECOMPRESS_SEQUENCES_SHORT -DZSTD_NO_INLINE \
	-DZSTD_STRIP_ERROR_STRINGS -DZSTD_TRACE=0
libwebp_FLAGS := -I$(LIBS)/libwebp -DWEBP_REDUCE_SIZE -DWEBP_REDUCE_CSP

.PHONY: wasm
wasm: build/nll.wasm build/NOTICES

$(LIBS)/fetched: wasm/fetch_libraries.sh
	$< $(LIBS)
	touch $@

build/wasm-libraries/%.o: $(LIBS)/fetched wasm.mk
	@mkdir -p $(@D)
	emcc -Os -DNDEBUG -w $($(firstword $(subst /, ,$*))_FLAGS) -c $(LIBS)/$*.c -o $@

$(eval $(call objects,wasm,$$(EMCC) $$(FLAGS) $$(CLASSIC_HEADERS) -O3))
WASM_OBJECTS := $(OBJECTS:%=build/wasm/%) build/wasm/wasm/binding.o
$(CODEC:%.c=build/wasm/%.o): $(LIBS)/fetched
# All its sizes are those of one box, and so fit in 32 bits.
build/wasm/methods/fast/%.o: FLAGS += -Wno-shorten-64-to-32

build/nll.wasm: $(WASM_OBJECTS) $(CLASSIC_OBJECTS)
	$(EMCC) -O3 --no-entry -s STANDALONE_WASM -s ALLOW_MEMORY_GROWTH -s MAXIMUM_MEMORY=2GB \
		-s TOTAL_STACK=1MB -s INITIAL_MEMORY=4MB -s ERROR_ON_UNDEFINED_SYMBOLS=0 \
		-s WARN_ON_UNDEFINED_SYMBOLS=0 -s EXPORTED_FUNCTIONS=$(shell echo $(EXPORTS:%=_%) | tr ' ' ,) \
		$(WASM_FLAGS) $^ -o $@

# The terms of the code that nll.wasm has from elsewhere.
build/NOTICES: $(LIBS)/fetched
	for file in $(LIBS)/libzstd/LICENSE $(LIBS)/libwebp/COPYING; do \
		echo "== $$(basename $$(dirname $$file))"; cat $$file; echo; done > $@
	printf '== liblzma\nIn the public domain.\n\n== musl, as in emscripten\n' >> $@
	cat $(dir $(realpath $(shell command -v emcc)))system/lib/libc/musl/COPYRIGHT >> $@

.PHONY: check-wasm
check-wasm: build/optimised.digest build/check-wasm.js
	node build/check-wasm.js 120 | cmp $<

build/check-wasm.js: tests/check.c $(TEST_HEADERS) $(ENGINE:%.c=build/wasm/%.o)
	$(EMCC) $(FLAGS) -O1 -s SINGLE_FILE -s ALLOW_MEMORY_GROWTH -s EXIT_RUNTIME \
		$(filter-out %.h,$^) -o $@

WEB := ../web
PAGE := ../nll_jax/cli/viewer.html

.PHONY: web viewer check-viewer lint-web
web: $(WEB)/dist/viewer.html

# The page is committed, so that `nll view` needs no toolchain.
viewer: web
	cp $(WEB)/dist/viewer.html $(PAGE)

check-viewer: web
	node $(WEB)/check-page.js $(PAGE)

lint-web: $(WEB)/node_modules/.package-lock.json
	cd $(WEB) && npm run --silent lint

$(WEB)/node_modules/.package-lock.json: $(WEB)/package-lock.json
	cd $(WEB) && npm ci --silent --no-audit

$(WEB)/dist/viewer.html: build/nll.wasm build/NOTICES $(WEB)/node_modules/.package-lock.json \
		$(wildcard $(WEB)/build.js $(WEB)/tsconfig.json $(WEB)/src/* $(WEB)/viewer/*)
	node $(WEB)/build.js
