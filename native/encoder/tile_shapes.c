/* Chooses the shape of an array's tiles. Larger ones code better; smaller ones make regions
 * cheaper, damage narrower, and share better between cores. */
#include "plan.h"
#include "smooth_choice.h"

/* Each effort has its own size of tile. The higher ones learn afresh in each tile, so theirs are
 * large. */
static const uint64_t tile_samples[] = {1 << 19, 1 << 20, 1 << 22, 1 << 22};
/* Reading one slice decodes at most this many, or more if they are tiny. */
enum { MOST_LAYERS = 64, MOST_TINY_LAYERS = 256, TINY_PLANE = 1 << 12 };
/* A tile's first layer has none before it to be predicted from, so it should have this many. */
enum { WANTED_LAYERS = 16, MOST_IMAGE_LAYERS = 4 };
enum { LONE_TILE_SAMPLES = 1 << 17, LEAST_HALVED_SIDE = 64 };
/* An image's tiles start on multiples of this, which keeps JPEG and mosaic grids in phase. */
enum { ALIGNMENT = 128 };
/* A probe for smoothness takes this share of a tile's rows, and of its columns. */
enum { PROBE_SHARE = 3 };

typedef struct {
    uint64_t rows, columns;
} Plane;

static uint64_t aligned_share(uint64_t length, uint64_t pieces) {
    return min_of(length, pieces_of(pieces_of(length, pieces), ALIGNMENT) * ALIGNMENT);
}

/* nll_jax/engines/geometry.py does the same for format 1. At effort 1, a few tiles are even in
 * number. */
static Plane image_plane(Layers whole, uint32_t effort) {
    const uint64_t side = effort <= 1 ? 1024 : MAX_MODEL_SIDE;
    const uint64_t pixels = !effort ? tile_samples[0] : effort == 1 ? 1 << 18 : 3 << 20;
    const uint64_t columns = aligned_share(whole.columns, pieces_of(whole.columns, side));
    uint64_t down =
        max_of(pieces_of(whole.rows * columns, pixels), pieces_of(whole.rows, MAX_MODEL_SIDE));
    down += effort == 1 && whole.rows * whole.columns > LONE_TILE_SAMPLES &&
            down * pieces_of(whole.columns, columns) % 2;
    return (Plane){aligned_share(whole.rows, down), columns};
}

static Plane stack_plane(Layers whole, uint64_t pixels) {
    uint64_t root = 1;
    while ((root + 1) * (root + 1) <= pixels) {
        root++;
    }
    const uint64_t widest = min_of(max_of(2 * root, pixels / whole.rows), MAX_MODEL_SIDE);
    const uint64_t columns = even_share(whole.columns, widest);
    return (Plane){even_share(whole.rows, min_of(pixels / columns, MAX_MODEL_SIDE)), columns};
}

static Plane plane_of(Layers whole, uint32_t effort) {
    const uint64_t layers = whole.slices * whole.channels;
    if (whole.rows == 1) {
        const uint64_t folded = (uint64_t)FOLD * MAX_MODEL_SIDE;
        const uint64_t longest = effort ? folded : tile_samples[0] / min_of(layers, WANTED_LAYERS);
        return (Plane){1, even_share(whole.columns, longest)};
    }
    return layers <= MOST_IMAGE_LAYERS
               ? image_plane(whole, effort)
               : stack_plane(whole, tile_samples[effort] / min_of(layers, WANTED_LAYERS));
}

/* Fills a tile with channels first, and then with slices from the innermost axis. A colour image
 * stands best alone. */
static void share_layers(Grid *grid, uint64_t plane, uint32_t effort) {
    const char *axes = grid->page.axes, *channels = strchr(axes, 'C');
    uint64_t room =
        plane < TINY_PLANE ? MOST_TINY_LAYERS : min_of(MOST_LAYERS, tile_samples[effort] / plane);
    room = max_of(room, MOST_IMAGE_LAYERS);
    if (channels) {
        const uint64_t side = grid->tile_shape[channels - axes] = even_share(grid->channels, room);
        room = grid->channels > 1 && plane >= TINY_PLANE ? 1 : room / side;
    }
    for (uint32_t axis = grid->page.axis_count; axis-- > 0;) {
        if (!strchr("YXC", axes[axis])) {
            grid->tile_shape[axis] = even_share(grid->shape[axis], room);
            room /= grid->tile_shape[axis];
        }
    }
}

static void set_plane(Grid *grid, Plane plane) {
    const char *axes = grid->page.axes, *y = strchr(axes, 'Y');
    if (y) {
        grid->tile_shape[y - axes] = plane.rows;
    }
    grid->tile_shape[strcspn(axes, "X")] = plane.columns;
}

static bool take_tile_shape(Grid *grid, const uint64_t *given, const Job *job) {
    bool is_right = true;
    for (uint32_t axis = 0; axis < grid->page.axis_count; axis++) {
        grid->tile_shape[axis] = min_of(given[axis], grid->shape[axis]);
        is_right &= given[axis] > 0;
    }
    const Layers folded = layers_of(grid->page.axes, grid->tile_shape);
    return (is_right && is_tile_shape(grid->page.axes, grid->tile_shape) &&
            (!job->effort || (max_of(folded.rows, folded.columns) <= MAX_MODEL_SIDE &&
                              folded.rows * folded.columns * folded.slices * folded.channels <=
                                  MAX_TILE_SAMPLES))) ||
           FAIL(job->error, NLL_ERROR_ARGUMENT,
                "a tile has no side of 0, at most 2^24 samples and 1,024 layers, and from effort 1 "
                "on at most 2,048 rows and columns");
}

bool choose_tile_shape(const Plan *plan, const Job *job) {
    Grid *grid = plan->grid;
    const uint32_t count = grid->page.axis_count;
    for (uint32_t axis = 0; axis < count; axis++) {
        if (plan->array->tile_shape[axis]) {
            return take_tile_shape(grid, plan->array->tile_shape, job);
        }
    }
    const Layers whole = sides_of(grid->page.axes, grid->shape);
    Plane plane = plane_of(whole, job->effort);
    set_plane(grid, plane);
    share_layers(grid, plane.rows * plane.columns, job->effort);
    if (job->effort == 1 && tiles_in(grid) == 1 &&
        samples_in(grid->shape, count) > LONE_TILE_SAMPLES &&
        min_of(whole.rows, whole.columns) >= LEAST_HALVED_SIDE) {
        /* A second core needs a second tile. Halving the plane costs less than halving the
         * layers. */
        uint64_t *side = 2 * whole.rows > whole.columns ? &plane.rows : &plane.columns;
        *side = pieces_of(*side, 2);
        set_plane(grid, plane);
    }
    return true;
}

static bool probe_part(void *user, const Parts *parts, const Part *part, const Job *job) {
    (void)parts;
    bool *is_smooth = user;
    const Selection valid = valid_samples(part, job);
    Buffer record = {.error = job->error};
    uint8_t *decoded =
        allocate_uncleared(job->scratch, codes_in(&part->box), width_of(part->type), job->error);
    *is_smooth = *is_smooth && decoded && !is_empty(valid) && may_try_smooth(part, job) &&
                 try_smooth_part(part, valid, job, &record, decoded) == SMOOTH_WINS;
    free_buffer(&record);
    return !job->error->code;
}

/* Returns a block from the array's middle, with the layers of a tile and a small share of its
 * plane. */
static NllRegion probe_of(const Grid *grid) {
    NllRegion block = {{0}, {0}};
    for (uint32_t axis = 0; axis < grid->page.axis_count; axis++) {
        const bool is_plane = strchr("YX", grid->page.axes[axis]) != NULL;
        block.shape[axis] = pieces_of(grid->tile_shape[axis], is_plane ? PROBE_SHARE : 1);
        block.start[axis] = (grid->shape[axis] - block.shape[axis]) / 2;
    }
    return block;
}

/* The smooth method pays for every edge, so halving a field costs it 3 to 10%. It is also so quick
 * that it needs no second core. */
bool widen_smooth_tiles(const Plan *plan, const Job *job) {
    Grid *grid = plan->grid, wide = *grid;
    const Layers whole = sides_of(grid->page.axes, grid->shape);
    if (job->effort != 1 || grid->page.stable || plan->array->tile_shape[0] || whole.rows == 1) {
        return true;
    }
    const uint64_t layers = min_of(whole.slices * whole.channels, WANTED_LAYERS);
    const Plane plane = stack_plane(whole, tile_samples[1] / layers);
    set_plane(&wide, plane);
    share_layers(&wide, plane.rows * plane.columns, 1);
    const NllRegion block = probe_of(&wide);
    bool is_smooth = tiles_in(&wide) < tiles_in(grid);
    if (is_smooth && visit_parts(plan, &block, probe_part, &is_smooth, *job) && is_smooth) {
        memcpy(grid->tile_shape, wide.tile_shape, sizeof wide.tile_shape);
    }
    return !job->error->code;
}
