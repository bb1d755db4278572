/* The table of a build that embeds no model. Any other links a generated one in its place. */
#include "models.h"

#if defined(NLL_NO_EMBEDDED_MODELS)
const Embedded embedded_models[] = {{NULL, 0}};
#endif
