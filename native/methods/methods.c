#include "methods.h"

#include "fast/fast.h"
#include "labels/labels.h"
#include "model/payloads.h"
#include "smooth/smooth.h"

static const Method *const table[METHOD_COUNT] = {
    [METHOD_MODEL] = &model_method,
    [METHOD_FAST] = &fast_method,
    [METHOD_SMOOTH] = &smooth_method,
    [METHOD_LABELS] = &labels_method,
};

const Method *method_numbered(uint64_t number) {
    return number < METHOD_COUNT ? table[number] : NULL;
}
