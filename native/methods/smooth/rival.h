/* The smooth method's rival is the model. This measures cheaply what predicting each sample from
 * its neighbours would cost. */
#ifndef NLL_SMOOTH_RIVAL_H
#define NLL_SMOOTH_RIVAL_H

#include "methods/methods.h"

/* Returns that cost in bytes. The network takes a fairly steady share of it. */
size_t bytes_by_prediction(const Box *box, const uint16_t *codes);

#endif
