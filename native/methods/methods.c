#include "methods.h"

#include "fast/fast.h"
#include "labels/labels.h"

static const Method *const table[METHOD_COUNT] = {
    [METHOD_MODEL] = NULL,

    [METHOD_FAST] = &fast_method,

    [METHOD_SMOOTH] = NULL,

    [METHOD_LABELS] = &labels_method,
};

const Method *method_numbered(uint64_t number) {
    return number < METHOD_COUNT ? table[number] : NULL;
}
