#include "parts.h"

Parts parts_of(const Grid *grid, const NllRegion *tile) {
    const Layers sides = sides_of(grid->page.axes, tile->shape);
    const char *channel_axis = strchr(grid->page.axes, 'C');
    return (Parts){.grid = grid,
                   .tile = tile,
                   .first_channel = channel_axis ? tile->start[channel_axis - grid->page.axes] : 0,
                   .tile_channels = (size_t)sides.channels,
                   .left = (size_t)sides.channels};
}

static bool share_bounds(const NllPage *page, uint64_t one, uint64_t other) {
    return page->tau_count == 1 ||
           (page->taus[one] == page->taus[other] &&
            (!page->pointwise_taus || page->pointwise_taus[one] == page->pointwise_taus[other]));
}

bool next_part(Parts *parts) {
    if (!parts->left) {
        return false;
    }
    const NllPage *page = &parts->grid->page;
    size_t first = 0, count = 0;
    while (parts->is_taken[first]) {
        first++;
    }
    const size_t end = parts->grid->separates_channels ? first + 1 : parts->tile_channels;
    for (size_t i = first; i < end; i++) {
        if (share_bounds(page, parts->first_channel + i, parts->first_channel + first)) {
            parts->is_taken[i] = true;
            parts->channels[count++] = (uint16_t)i;
        }
    }
    const Layers sides = sides_of(page->axes, parts->tile->shape);
    parts->box = (Box){.layers = (size_t)sides.slices * count,
                       .rows = (size_t)sides.rows,
                       .columns = (size_t)sides.columns,
                       .channels = count};
    parts->left -= count;
    return true;
}

/* This describes one channel of a part, with its axes in the part's order: the slices, then Y, then
 * X. */
typedef struct {
    uint64_t shape[NLL_MAX_AXES];
    uint32_t axis_count;
    Strides in_tile, in_part;
    ptrdiff_t channel_in_tile, channel_in_part;
} Channel;

static Channel channel_of(const Parts *parts, const Strides *strides) {
    const NllPage *page = &parts->grid->page;
    const size_t layer = parts->box.rows * parts->box.columns * page->sample_bytes;
    Channel channel = {.channel_in_part = (ptrdiff_t)layer};
    for (int round = 0; round < 3; round++) {
        for (uint32_t axis = 0; axis < page->axis_count; axis++) {
            const char letter = page->axes[axis];
            if (letter == 'C') {
                channel.channel_in_tile = strides->of[axis];
            } else if (round == (letter == 'X' ? 2 : letter == 'Y')) {
                channel.shape[channel.axis_count] = parts->tile->shape[axis];
                channel.in_tile.of[channel.axis_count++] = strides->of[axis];
            }
        }
    }
    channel.in_part = row_major(channel.shape, channel.axis_count, page->sample_bytes);
    const uint32_t plane_axes = strchr(page->axes, 'Y') ? 2 : 1;
    for (uint32_t axis = 0; axis + plane_axes < channel.axis_count; axis++) {
        channel.in_part.of[axis] *= (ptrdiff_t)parts->box.channels;
    }
    return channel;
}

void gather_part(const Parts *parts, const uint8_t *tile, const Strides *strides, uint8_t *part) {
    const Channel channel = channel_of(parts, strides);
    for (size_t i = 0; i < parts->box.channels; i++, part += channel.channel_in_part) {
        copy_box(part, &channel.in_part, tile + parts->channels[i] * channel.channel_in_tile,
                 &channel.in_tile, channel.shape, channel.axis_count,
                 parts->grid->page.sample_bytes);
    }
}

void scatter_part(const Parts *parts, const uint8_t *part, uint8_t *tile, const Strides *strides) {
    const Channel channel = channel_of(parts, strides);
    for (size_t i = 0; i < parts->box.channels; i++, part += channel.channel_in_part) {
        copy_box(tile + parts->channels[i] * channel.channel_in_tile, &channel.in_tile, part,
                 &channel.in_part, channel.shape, channel.axis_count,
                 parts->grid->page.sample_bytes);
    }
}

bool lies_as_part(const Parts *parts, const uint8_t *tile, const Strides *strides) {
    const Channel channel = channel_of(parts, strides);
    bool is_alike =
        parts->box.channels == parts->tile_channels &&
        (uintptr_t)tile % parts->grid->page.sample_bytes == 0 &&
        (parts->box.channels == 1 || channel.channel_in_tile == channel.channel_in_part);
    for (uint32_t axis = 0; axis < channel.axis_count; axis++) {
        is_alike &=
            channel.shape[axis] == 1 || channel.in_tile.of[axis] == channel.in_part.of[axis];
    }
    return is_alike;
}
