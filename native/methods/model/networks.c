/* Only here does a model file become the arguments of `nll_network_new`. */
#include "models.h"

#include <stdio.h>

enum { SLOT_COUNT = 3, MAX_DEPTH = 8 };

static const char *const names[ROLES] = {"fast", "wide", "stack"};

static Json spec_of(const Model *model, Role role) {
    return json_member(role == ROLE_STACK ? model->spec : json_member(model->spec, "networks"),
                       names[role]);
}

/* Picks the network as docs/spec/bitstream.md, "The context network", says. A model with only one
 * uses it at every effort. */
static Role role_for(const Model *model, const NllSettings *settings) {
    if (settings->style & NLL_STACK) {
        return ROLE_STACK;
    }
    const Role wanted = settings->effort == 3 ? ROLE_WIDE : ROLE_FAST;
    return spec_of(model, wanted).size ? wanted : wanted == ROLE_WIDE ? ROLE_FAST : ROLE_WIDE;
}

static NllSizes sizes_of(Json spec) {
    return (NllSizes){
        .neighbours = json_number(json_member(spec, "neighbours"), 0),
        .errors = json_number(json_member(spec, "errors"), 0),
        .width = json_number(json_member(spec, "width"), 0),
        .depth = json_number(json_member(spec, "depth"), 0),
        .head_width = json_number(json_member(spec, "head_width"), 0),
        .head_depth = json_number(json_member(spec, "head_depth"), 0),
        .components = json_number(json_member(spec, "components"), 0),
    };
}

typedef struct {
    const Model *model;
    Role role;
    int16_t *values; /* They are NULL while they are only counted. */
    size_t count, room;
} Weights;

static void add(Weights *weights, const char *layer, const char *suffix) {
    char name[96];
    (void)snprintf(name, sizeof name, "%s/%s_%s", names[weights->role], layer, suffix);
    int16_t *next = weights->values ? weights->values + weights->count : NULL;
    weights->count +=
        copy_array(weights->model, name, next, next ? weights->room - weights->count : 0);
}

/* Adds the weights in the order of nll_engine.h. The engine refuses a wrong number of them. */
static void add_all(Weights *weights, const NllSizes *sizes) {
    char layer[32], side[32];
    const bool is_stack = weights->role == ROLE_STACK;
    if (!is_stack) {
        add(weights, "context", "taps");
    }
    for (int i = 0; i < sizes->depth && i < MAX_DEPTH; i++) {
        (void)snprintf(layer, sizeof layer, "trunk%d", i);
        add(weights, layer, "kernel");
        add(weights, layer, "bias");
    }
    for (int slot = 0; slot < (is_stack ? 1 : SLOT_COUNT); slot++) {
        (void)snprintf(side, sizeof side, "earlier%d", slot);
        for (int i = 0; i < sizes->head_depth && i < MAX_DEPTH; i++) {
            (void)snprintf(layer, sizeof layer, "head%d_%d", slot, i);
            add(weights, layer, "kernel");
            if (slot && !i) {
                add(weights, side, "kernel");
            }
            add(weights, layer, "bias");
        }
        (void)snprintf(layer, sizeof layer, "output%d", slot);
        add(weights, layer, "kernel");
        add(weights, layer, "bias");
    }
}

static NllNetwork *make_network(const Model *model, Role role, NllError *error) {
    const NllSizes sizes = sizes_of(spec_of(model, role));
    Weights weights = {.model = model, .role = role};
    add_all(&weights, &sizes);
    Arena arena = {0};
    weights.values = allocate(&arena, weights.count, sizeof(int16_t), error);
    NllNetwork *network = NULL;
    if (weights.values) {
        weights.room = weights.count;
        weights.count = 0;
        add_all(&weights, &sizes);
        const char *kernel = model->context->kernel ? model->context->kernel : nll_kernel_name(0);
        const NllStatus status =
            nll_network_new(&sizes, weights.values, weights.count, kernel, &network);
        if (status != NLL_OK) {
            set_error(error, status == NLL_NO_MEMORY ? NLL_ERROR_MEMORY : NLL_ERROR_MODEL, "%s",
                      nll_status_text(status));
        }
    }
    arena_free(arena);
    return network;
}

const NllNetwork *network_for(Model *model, const NllSettings *settings, NllError *error) {
    const Role role = role_for(model, settings);
    acquire_lock(&model->context->lock);
    NllNetwork **network = &model->networks[role];
    if (!*network) {
        *network = make_network(model, role, error);
    }
    const NllNetwork *found = *network;
    release_lock(&model->context->lock);
    return found;
}
