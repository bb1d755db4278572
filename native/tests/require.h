/* A check that fails says where, and aborts, which a fuzzer takes for a finding. */
#ifndef NLL_TESTS_REQUIRE_H
#define NLL_TESTS_REQUIRE_H

#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition)                                                                         \
    ((condition)                                                                                   \
         ? (void)0                                                                                 \
         : (fprintf(stderr, "%s:%d: not true: %s\n", __FILE__, __LINE__, #condition), abort()))

#endif
