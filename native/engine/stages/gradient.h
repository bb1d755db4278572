/* These stages find the gradients of the code length. See docs/spec/bitstream.md, "Learning". */

INLINE Vec in_octaves(Vec x) { return clip(rounded(times(x, 355), 8), 4095); }

/* Computes the specification's by(x), given the gradient by the mean. */
INLINE Vec by_shift(const Component *component, int32_t v, Vec by_mean, Vec x) {
    const Vec reach = load(component->reach + v);
    const Vec ratio =
        mul(within(up(x, 4), negated(reach), reach), load(component->inverse_scale + v));
    return clip(rounded(mul(by_mean, down(ratio, 17)), 8), 4095);
}

/* Writes G for one slot's outputs, and returns the sample's probability in Q30. */
INLINE Vec differentiate_slot(const Walk *walk, const Block *block, int32_t slot, int32_t v,
                              Row *by) {
    const int32_t count = walk->network->sizes.components;
    const Component *mixture = block->mixture[slot];
    const Examples *examples = block->examples;
    const Vec lowest = load(examples->lowest[slot] + v), next = plus(lowest, step_of(walk));
    const Vec at_top = above(next, splat(walk->settings.max_value));
    Vec mass[MAX_COMPONENTS], lean[MAX_COMPONENTS], wide[MAX_COMPONENTS], sum = splat(0);
    for (int32_t k = 0; k < count; k++) {
        const Vec a =
            pick(above(lowest, splat(0)), standardised(&mixture[k], v, lowest), splat(-65536));
        const Vec b = pick(at_top, splat(65536), standardised(&mixture[k], v, next));
        const Vec below = sigmoid(walk->network, a);
        const Vec beyond = sub(splat(1 << 18), sigmoid(walk->network, b));
        const Vec h = least(down(sub(b, a), 4), splat(4096));
        const Vec fall = down(mul(h, plus(down(times(h, 15), 8), 185)), 8);
        const Vec tails = sub(mul(down(b, 4), beyond), mul(down(a, 4), below));
        mass[k] = mul(load(mixture[k].weight + v), sub(splat((1 << 18) + 1), add(below, beyond)));
        lean[k] = sub(beyond, below);
        wide[k] = add(down(tails, 18), exp2_q8(sub(splat(2048), fall)));
        sum = add(sum, mass[k]);
    }
    const Vec excess = bits_in(down(sum, 15));
    const Vec reciprocal = divide(splat(1 << 30), down_by(sum, excess));
    for (int32_t k = 0; k < count; k++) {
        const Vec share = down(mul(down_by(mass[k], excess), reciprocal), 20);
        const Vec by_mean = rounded(mul(share, lean[k]), 20);
        store(by[k] + v, in_octaves(rounded(sub(load(mixture[k].weight + v), up(share, 2)), 4)));
        store(by[count + k] + v,
              by_shift(&mixture[k], v, by_mean, load(examples->contrast[slot] + v)));
        store(by[2 * count + k] + v, in_octaves(rounded(mul(share, wide[k]), 10)));
        for (int32_t j = 0; j < lever_count(walk->network, slot); j++) {
            store(by[(3 + j) * count + k] + v,
                  by_shift(&mixture[k], v, by_mean, load(levers_of(walk, examples)[j] + v)));
        }
    }
    return sum;
}

/* Writes G for each slot's outputs, and the mask of the lanes that are learned from. */
static void differentiate_outputs(const Walk *walk, const Block *block, int32_t certainty,
                                  Row *const by[SLOTS], int32_t *learnable) {
    const Vec certain = splat((1 << 30) - (1 << (30 - certainty)));
    for (int32_t v = 0; v < block->columns; v += VEC) {
        Vec unsure = splat(0);
        for (int32_t slot = 0; slot < walk->slots; slot++) {
            const Vec coded = load(block->examples->coded[slot] + v);
            const Vec probability = differentiate_slot(walk, block, slot, v, by[slot]);
            unsure = either(unsure, both(coded, above(certain, probability)));
        }
        store(learnable + v, unsure);
        for (int32_t slot = 0; slot < walk->slots; slot++) {
            const Vec counts = both(unsure, load(block->examples->coded[slot] + v));
            const int32_t groups = 3 + lever_count(walk->network, slot);
            for (int32_t row = 0; row < groups * walk->network->sizes.components; row++) {
                store(by[slot][row] + v, both(load(by[slot][row] + v), counts));
            }
        }
    }
}

/* Gives clip(r(G, 4), 127) as quads. For a hidden layer, whose `output` is given, `gradient` comes
 * as the sum over the layers that read it, and leaves as G within ±4095. */
static void backpropagate(Row *gradient, int32_t quads, const Row *output, Row *narrow,
                          int32_t columns) {
    for (ptrdiff_t q = 0; q < quads; q++) {
        for (int32_t v = 0; v < columns; v += VEC) {
            Vec rows[4];
            for (int32_t r = 0; r < 4; r++) {
                Vec g = load(gradient[4 * q + r] + v);
                if (output) {
                    const Vec x = unpack(load(output[q] + v), r);
                    const Vec moving = both(above(x, splat(0)), above(splat(127), x));
                    g = both(clip(rounded(g, 3), 4095), moving);
                    store(gradient[4 * q + r] + v, g);
                }
                rows[r] = rounded(g, 4);
            }
            store(narrow[q] + v, pack(rows[0], rows[1], rows[2], rows[3], -127));
        }
    }
}
