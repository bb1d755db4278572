#include "methods.h"

#include "labels/labels.h"

static const Method *const table[METHOD_COUNT] = {
    [METHOD_MODEL] = NULL,

    [METHOD_FAST] = NULL,

    [METHOD_SMOOTH] = NULL,

    [METHOD_LABELS] = &labels_method,
};

const Method *method_numbered(uint64_t number) {
    return number < METHOD_COUNT ? table[number] : NULL;
}
