/* The encoder searches here for the smallest record of a box of codes. */
#ifndef NLL_BOX_CHOICE_H
#define NLL_BOX_CHOICE_H

#include "records/box_record.h"

/* Appends a record, and leaves in `codes` what it decodes to. The least code that is not missing is
 * 0, or nearly. `first` is the method to try first; any other with an estimate may replace it. */
bool write_box(const Box *box, uint16_t *codes, MethodId first, const Job *job, Buffer *out);

/* renumbering.c. Chooses how to renumber the codes, and does so. */
Renumbering renumber(const Box *box, uint16_t *codes, const Job *job);

#endif
