/* Reads and writes the recipe's section, and codes the members of a gzip file. */
#include "recipe.h"

#include "format/unpack.h"

#include <stdlib.h>
#include <string.h>

enum { GZIP_TRAILER = 8, WINDOW_STEP = 1 << 19 };

static NllRecipe *new_recipe(NllError *error) {
    NllRecipe *recipe = calloc(1, sizeof *recipe);
    if (!recipe) {
        set_error(error, NLL_ERROR_MEMORY, "out of memory");
        return NULL;
    }
    recipe->error = recipe->out.error = recipe->coded.error = error;
    recipe->members.between.last.error = recipe->members.window.error = error;
    recipe->images.header.last.error = recipe->images.tail.last.error = error;
    return recipe;
}

NllRecipe *nll_recipe_to_record(uint64_t most_bytes, NllError *error) {
    NllRecipe *recipe = new_recipe(error);
    if (recipe) {
        recipe->length_left = recipe->content_left = MAX_VARINT / 2;
        start_streams(&recipe->streams, writing_coder(&recipe->coded), NULL, most_bytes);
    }
    return recipe;
}

NllRecipe *nll_recipe_to_follow(const void *section, size_t size, uint64_t max_samples,
                                NllError *error) {
    Bytes bytes = {section, size, error};
    const uint32_t check = (uint32_t)take_fixed(&bytes, 4);
    const uint64_t length = take_varint(&bytes);
    /* A sample has at most eight bytes, and its row may add a filter's. */
    const uint64_t most = min_of(product_of(max_samples, 16), MAX_VARINT / 2);
    if (length > most) {
        set_error(error, NLL_ERROR_LIMIT, "the restored file is longer than max_samples allows");
    }
    NllRecipe *recipe = error->code ? NULL : new_recipe(error);
    if (recipe) {
        recipe->check = check;
        recipe->length = recipe->length_left = length;
        recipe->content_left = most;
        start_streams(&recipe->streams, reading_coder(bytes), &recipe->out, length);
    }
    return recipe;
}

void nll_recipe_free(NllRecipe *recipe) {
    if (recipe) {
        free_streams(&recipe->streams);
        free_buffer(&recipe->out);
        free_buffer(&recipe->coded);
        free_buffer(&recipe->members.between.last);
        free_buffer(&recipe->members.window);
        free_buffer(&recipe->images.header.last);
        free_buffer(&recipe->images.tail.last);
        free(recipe);
    }
}

NllResult nll_recipe_finish(NllRecipe *recipe, uint64_t length, uint32_t check) {
    finish_coder(coder_of(recipe));
    put_fixed(&recipe->out, check, 4);
    put_varint(&recipe->out, length);
    put_bytes(&recipe->out, recipe->coded.bytes, recipe->coded.size);
    return recipe->error->code;
}

const void *nll_recipe_take(NllRecipe *recipe, size_t *size) {
    *size = recipe->out.size;
    recipe->out.size = 0;
    recipe->streams.most_bytes = recipe->length_left -= min_of(*size, recipe->length_left);
    return recipe->out.bytes;
}

void code_repeated(Coder *coder, Repeated *repeated, Bytes given, uint64_t most) {
    Buffer *last = &repeated->last;
    const size_t before = last->size;
    const uint64_t size = code_flag(coder, &repeated->is_other_size, given.left != before)
                              ? code_number(coder, &repeated->size, 0, most, given.left)
                              : before;
    if (size > before && !put_room(last, (size_t)size - before)) {
        return;
    }
    last->size = (size_t)size;
    bool differs = false;
    for (size_t i = 0; i < last->size; i++) {
        const uint8_t guess = i < before ? last->bytes[i] : 0,
                      byte = i < given.left ? given.at[i] : 0;
        differs = code_flag(coder, &repeated->is_other_byte[differs], byte != guess);
        last->bytes[i] = differs ? (uint8_t)code_tree(coder, repeated->bytes, 8, byte) : guess;
    }
}

static uint64_t code_member_size(NllRecipe *recipe, uint64_t size, uint64_t content_left) {
    Members *members = &recipe->members;
    Coder *coder = coder_of(recipe);
    if (!code_flag(coder, &members->is_part, size != content_left)) {
        return content_left;
    }
    if (code_flag(coder, &members->is_other_size, size != members->last_part)) {
        members->last_part = code_number(coder, &members->size, 0, content_left, size);
    }
    if (members->last_part > content_left) {
        set_error(recipe->error, NLL_ERROR_DAMAGED, "a member is too long");
    }
    return min_of(members->last_part, content_left);
}

/* Returns whether another member follows. */
static bool code_member_end(NllRecipe *recipe, Bytes between, uint64_t content_left, bool is_last) {
    code_repeated(coder_of(recipe), &recipe->members.between, between, recipe->length_left);
    return content_left || code_flag(coder_of(recipe), &recipe->members.has_more, !is_last);
}

NllResult nll_recipe_record_member(NllRecipe *recipe, const void *packed, size_t packed_size,
                                   const void *content, size_t content_size, uint64_t content_left,
                                   bool is_last) {
    Bytes rest = {packed, packed_size, recipe->error};
    code_member_size(recipe, content_size, content_left);
    record_stream(&recipe->streams, &rest, content, content_size);
    take_bytes(&rest, GZIP_TRAILER);
    if (has_no_error(&rest)) {
        code_member_end(recipe, rest, content_left - content_size, is_last);
    }
    return recipe->error->code;
}

/* Hands the present member its next bytes, and lets go of those that it is done with. */
static void feed_member(NllRecipe *recipe, Bytes run) {
    Members *members = &recipe->members;
    Buffer *window = &members->window;
    put_bytes(window, run.at, run.left);
    members->check = crc_of(members->check, run.at, run.left);
    members->size_left -= run.left;
    if (!recipe->error->code) {
        const uint64_t end = members->first + window->size;
        const uint64_t first = rebuild_from(&recipe->streams, window->bytes, members->first, end);
        window->size = (size_t)(end - first);
        memmove(window->bytes, window->bytes + (first - members->first), window->size);
        members->first = first;
    }
}

NllResult nll_recipe_gzip(NllRecipe *recipe, const void *content, size_t size,
                          uint64_t content_left) {
    Members *members = &recipe->members;
    Bytes rest = {content, size, recipe->error};
    for (bool has_more = size; has_more && has_no_error(&rest);) {
        if (!members->is_open) {
            members->size_left = code_member_size(recipe, 0, content_left);
            members->first = members->check = 0;
            members->window.size = 0;
            members->is_open = true;
            start_rebuilding(&recipe->streams, members->size_left);
        }
        const Bytes run =
            take_bytes(&rest, min_of(min_of(rest.left, members->size_left), WINDOW_STEP));
        content_left -= run.left;
        feed_member(recipe, run);
        has_more = rest.left;
        if (!members->size_left) {
            members->is_open = false;
            put_fixed(&recipe->out, members->check | recipe->streams.corrector.matcher.size << 32,
                      GZIP_TRAILER);
            has_more = code_member_end(recipe, (Bytes){0}, content_left, true);
            put_bytes(&recipe->out, members->between.last.bytes, members->between.last.size);
        }
    }
    return recipe->error->code;
}
