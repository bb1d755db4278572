/* Fills a region from the tiles that it touches. */
#ifndef NLL_REGIONS_H
#define NLL_REGIONS_H

#include "format/file.h"
#include "nll_binding.h"

/* Decodes `region` of each of `pages` pages, from the grid's page `first` on. The region is not
 * empty, and if there are several pages it is all of each. `control` may be NULL. */
bool decode_region(NllFile *file, const Grid *grid, uint64_t first, uint64_t pages,
                   const NllRegion *region, uint8_t *out, NllControl *control, NllError *error);
NllRegion tile_around(const Grid *grid, uint64_t page, const uint64_t *point);
NllRegion whole_page(const NllPage *page);
void forget_tiles(NllFile *file);

#endif
