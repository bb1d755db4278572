/* Makes a context, and finds a file's model in it. */
#include "format/unpack.h"
#include "models.h"
#include "nll_binding.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

NllContext *nll_context_new(uint32_t threads) {
    NllContext *context = calloc(1, sizeof *context);
    if (!context || !start_lock(&context->lock)) {
        free(context);
        return NULL;
    }
    context->threads = (uint32_t)min_of(max_of(threads, 1), MAX_THREADS);
    context->unpack = system_unpack;
    return context;
}

void nll_context_set_unpack(NllContext *context, NllUnpack *unpack, void *user) {
    context->unpack = unpack;
    context->unpack_user = user;
}

void nll_binding_set_kernel(NllContext *context, const char *kernel) {
    for (int32_t i = 0; nll_kernel_name(i); i++) {
        if (strcmp(nll_kernel_name(i), kernel) == 0) {
            context->kernel = nll_kernel_name(i);
        }
    }
}

void nll_context_free(NllContext *context) {
    if (!context) {
        return;
    }
    while (context->models) {
        Model *model = context->models;
        context->models = model->next;
        free_model(model);
    }
    end_lock(&context->lock);
    free(context);
}

/* The caller holds the lock. */
static bool add_model(NllContext *context, Bytes file) {
    Model *model = read_model_file(file);
    if (model) {
        model->context = context;
        model->next = context->models;
        context->models = model;
    }
    return model;
}

NllResult nll_context_add_model(NllContext *context, const void *data, size_t size,
                                NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    acquire_lock(&context->lock);
    add_model(context, (Bytes){data, size, error});
    release_lock(&context->lock);
    return error->code;
}

static Model *find_loaded(const NllContext *context, uint32_t hash) {
    Model *model = context->models;
    while (model && model->hash != hash) {
        model = model->next;
    }
    return model;
}

Model *model_for(NllContext *context, const NllInfo *info, NllError *error) {
    if (info->layered) {
        set_error(error, NLL_ERROR_UNSUPPORTED,
                  "files of a layered model are not supported; use the Python package");
        return NULL;
    }
    acquire_lock(&context->lock);
    Model *model = find_loaded(context, info->model_hash);
    /* A model's hash is known only once it is unpacked, so the file's hint is tried first. */
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; !model && !error->code && embedded_models[i].bytes; i++) {
            const Bytes file = {embedded_models[i].bytes, embedded_models[i].size, error};
            if (!(context->loaded >> i & 1) && (round || model_is_named(file, info->model_name))) {
                context->loaded |= (uint64_t)add_model(context, file) << i;
                model = find_loaded(context, info->model_hash);
            }
        }
    }
    release_lock(&context->lock);
    if (!model) {
        set_error(error, NLL_ERROR_MODEL,
                  "the file needs the model with the hash %08" PRIx32
                  ", which is not built in: '%.100s'",
                  info->model_hash, info->model_name);
    }
    return model;
}

Model *model_named(NllContext *context, const char *name, NllError *error) {
    acquire_lock(&context->lock);
    Model *model = context->models;
    while (model && strcmp(model->name, name) != 0) {
        model = model->next;
    }
    for (size_t i = 0; !model && embedded_models[i].bytes; i++) {
        const Bytes file = {embedded_models[i].bytes, embedded_models[i].size, error};
        if (model_is_named(file, name) && add_model(context, file)) {
            context->loaded |= UINT64_C(1) << i;
            model = context->models;
        }
    }
    release_lock(&context->lock);
    if (!model) {
        set_error(error, NLL_ERROR_MODEL, "the model '%.100s' is neither built in nor added", name);
    }
    return model;
}
