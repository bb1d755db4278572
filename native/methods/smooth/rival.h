/* A cheap measure of what predicting each sample from its neighbours would cost. */
#ifndef NLL_SMOOTH_RIVAL_H
#define NLL_SMOOTH_RIVAL_H

#include "methods/methods.h"

/* In bytes. The network takes a fairly steady share of this. */
size_t rival_bytes(const Box *box, const uint16_t *codes);

#endif
