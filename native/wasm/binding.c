/* web/src/module.ts needs these beside nll.h: callbacks into JavaScript, and the structs'
 * layout. */
#include "nll.h"

#define FROM_JAVASCRIPT(name) __attribute__((import_module("nll"), import_name(name)))

FROM_JAVASCRIPT("read") NllRead read_source;
FROM_JAVASCRIPT("write") NllWrite write_restored;
FROM_JAVASCRIPT("visit") NllVisit visit_entry;

NllResult web_open(NllContext *context, void *user, uint64_t size, const NllLimits *limits,
                   NllFile **file, NllError *error) {
    return nll_open(context, read_source, user, size, limits, file, error);
}

NllResult web_metadata(NllFile *file, NllError *error) {
    return nll_metadata(file, visit_entry, NULL, error);
}

NllResult web_restore(NllFile *file, NllError *error) {
    return nll_restore(file, write_restored, NULL, NULL, error);
}

/* Its many arguments spare JavaScript the layout of `NllArray` and `NllOptions`. */
NllResult web_encode(NllContext *context, const void *samples, NllType type, const uint64_t *shape,
                     uint32_t axis_count, const char *axes, const double *taus, uint32_t tau_count,
                     double pointwise, const void *nodata, NllStability stability, bool relative,
                     uint32_t effort, const char *model, const NllLimits *limits,
                     NllEncoded *encoded, NllError *error) {
    NllArray array = {.samples = samples,
                      .type = type,
                      .axis_count = axis_count,
                      .axes = axes,
                      .taus = taus,
                      .tau_count = tau_count,
                      .pointwise = pointwise,
                      .nodata = nodata,
                      .stability = stability,
                      .relative = relative};
    for (uint32_t axis = 0; axis < axis_count && axis < NLL_MAX_AXES; axis++) {
        array.shape[axis] = shape[axis];
    }
    const NllOptions options = {.effort = effort, .model = model, .limits = limits};
    return nll_encode(context, &array, 1, &options, encoded, error);
}

#define AT(type, field, place)                                                                     \
    _Static_assert(offsetof(type, field) == (place), "web/src/structs.ts")
AT(NllError, message, 4);
AT(NllInfo, pages, 8);
AT(NllInfo, model_name, 16);
AT(NllInfo, model_hash, 20);
AT(NllInfo, format_version, 24);
AT(NllInfo, effort, 28);
AT(NllInfo, layered, 32);
AT(NllInfo, archived, 33);
AT(NllPage, nodata, 72);
AT(NllPage, taus, 80);
AT(NllPage, exact_channels, 84);
AT(NllPage, tau_count, 88);
AT(NllPage, exact_count, 92);
AT(NllPage, type, 96);
AT(NllPage, axes, 108);
AT(NllPage, has_nodata, 117);
AT(NllPage, pointwise, 120);
AT(NllPage, pointwise_taus, 128);
AT(NllEncoded, size, 4);
