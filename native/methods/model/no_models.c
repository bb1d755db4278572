/* A build that embeds no model has this table. Any other links a generated one in its place. */
#include "models.h"

#if defined(NLL_NO_EMBEDDED_MODELS)
const Embedded embedded_models[] = {{NULL, 0}};
#endif
