#include "methods.h"

static const Method *const table[METHOD_COUNT] = {
    [METHOD_MODEL] = NULL,

    [METHOD_FAST] = NULL,

    [METHOD_SMOOTH] = NULL,

    [METHOD_CLASSIC] = NULL,
};

const Method *method_numbered(uint64_t number) {
    return number < METHOD_COUNT ? table[number] : NULL;
}
