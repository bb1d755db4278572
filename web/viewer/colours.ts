/** Colour maps. In each but the diverging one, lightness grows steadily with the value. */

/**
 * The stops are evenly spaced. Those of viridis, magma and cividis are in the public domain (CC0).
 */
const STOPS = {
  Grey: "000000 ffffff",
  Viridis:
    "440154 481c6e 453581 3d4d8a 34618d 2b748e 24878e 1f998a 25ac82 40bd72 67cc5c 98d83e cde11d fde725",
  Magma:
    "000004 0d0a29 271258 491078 671b80 862781 a6317d c53c74 e34e65 f66c5c fc9065 feb67c fdda9c fcfdbf",
  Cividis:
    "00224e 00306f 263d6e 3e4b6c 51586d 636670 747475 858279 989277 aca172 c0b16a d5c25e ebd44b fee838",
  Diverging: "2166ac 8fb6d6 f7f7f7 dc968c b2182b",
};

export type MapName = keyof typeof STOPS;
export const MAP_NAMES = Object.keys(STOPS) as MapName[];
export const PAST_BOUND = [0, 200, 0];
/** The number is odd, so that the diverging map has an entry for 0. */
const ERROR_STEPS = 255;

/** Returns red, green and blue for each step. */
export function tableOf(name: MapName, steps = 256): Uint8ClampedArray {
  const stops = STOPS[name].split(" ").map((hex) => parseInt(hex, 16));
  return Uint8ClampedArray.from({ length: 3 * steps }, (_, i) => {
    const place = (Math.floor(i / 3) / (steps - 1)) * (stops.length - 1);
    const [from, to] = [Math.floor(place), Math.ceil(place)].map(
      (stop) => (stops[stop] >> (16 - 8 * (i % 3))) & 255,
    );
    return from + (place % 1) * (to - from);
  });
}

export const ERROR_TABLE = tableOf("Diverging", ERROR_STEPS);

export function gradientOf(name: MapName, isInverted = false): string {
  const stops = STOPS[name].split(" ").map((hex) => `#${hex}`);
  return `linear-gradient(to ${isInverted ? "left" : "right"}, ${stops.join(", ")})`;
}

/** Returns the two colours of the stripes that mark missing samples. The map in use has neither. */
export function stripesFor(name: MapName): [string, string] {
  return name === "Grey" || name === "Cividis" ? ["#6b2f78", "#9a55a8"] : ["#54585e", "#7c8188"];
}
