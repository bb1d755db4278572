/** Pan and zoom, by mouse, touch and keys. Screen positions are in CSS pixels. */
import type { Box } from "./patches.js";

/** A file has no overviews, so all that is in view must be decoded and held. */
const [FIRST_PIXELS, MOST_PIXELS] = [2 ** 24, 2 ** 26];
const MOST_ZOOM = 128;

type Point = [x: number, y: number];

export class Camera {
  zoom = 1;
  /** This place in the image is at the middle of the screen. */
  #middle: Point = [0, 0];
  #size: Point = [1, 1];
  /** The pointer's position is undefined while it is not over the canvas. */
  #pointer?: Point;
  /** Until the user pans or zooms, the image is fitted anew when the canvas changes its size. */
  #fittedPixels?: number;
  readonly #pressed = new Map<number, Point>();

  constructor(
    private readonly canvas: HTMLCanvasElement,
    private readonly onchange: () => void,
  ) {
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pressed.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.#move(event);
    };
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#pressed.delete(event.pointerId);
    canvas.onpointerleave = () => {
      this.#pointer = undefined;
      onchange();
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomTo(this.zoom * 2 ** (-pixels / 300), [event.offsetX, event.offsetY]);
    };
    canvas.onkeydown = (event) => this.#press(event);
    canvas.onfocus = canvas.onblur = onchange;
    const resize = () => (this.#fittedPixels ? this.fit(this.#fittedPixels) : onchange());
    new ResizeObserver(resize).observe(canvas);
  }

  get view(): Box {
    const [left, top] = this.toImage([0, 0]);
    const { clientWidth, clientHeight } = this.canvas;
    return { top, left, height: clientHeight / this.zoom, width: clientWidth / this.zoom };
  }

  /**
   * The value is read at this place in the image: the pointer's, or with the keyboard the middle.
   */
  get probe(): Point | undefined {
    if (this.#pointer) return this.toImage(this.#pointer);
    return this.canvas.matches(":focus-visible") ? this.#middle : undefined;
  }

  toImage([x, y]: Point): Point {
    return [
      this.#middle[0] + (x - this.canvas.clientWidth / 2) / this.zoom,
      this.#middle[1] + (y - this.canvas.clientHeight / 2) / this.zoom,
    ];
  }

  /** Starts afresh if the image has another size than the last. */
  show(width: number, height: number): void {
    if (this.#size.join() === [width, height].join()) return;
    this.#size = [width, height];
    this.fit(FIRST_PIXELS);
  }

  /** Returns the least zoom that has no more than so many of the image's pixels in view. */
  #leastZoom(pixels: number): number {
    const { clientWidth, clientHeight } = this.canvas;
    const [width, height] = this.#size;
    let zoom = Math.max(Math.min(clientWidth / width, clientHeight / height), 1e-9);
    while (Math.min(width, clientWidth / zoom) * Math.min(height, clientHeight / zoom) > pixels) {
      zoom *= 1.1;
    }
    return zoom;
  }

  fit(pixels = MOST_PIXELS): void {
    this.#middle = [this.#size[0] / 2, this.#size[1] / 2];
    this.zoom = Math.min(this.#leastZoom(pixels), MOST_ZOOM);
    this.#fittedPixels = pixels;
    this.onchange();
  }

  zoomTo(zoom: number, about?: Point): void {
    const fixed = about ? this.toImage(about) : this.#middle;
    const share = this.#size[0] * this.#size[1] > MOST_PIXELS ? 1 : 0.5;
    const least = Math.min(share * this.#leastZoom(MOST_PIXELS), 1);
    this.zoom = Math.min(Math.max(zoom, least), MOST_ZOOM);
    const moved = about ? this.toImage(about) : fixed;
    this.#pan((moved[0] - fixed[0]) * this.zoom, (moved[1] - fixed[1]) * this.zoom);
  }

  #pan(...by: Point): void {
    this.#fittedPixels = undefined;
    for (const axis of [0, 1]) {
      const place = this.#middle[axis] - by[axis] / this.zoom;
      this.#middle[axis] = Math.min(Math.max(place, 0), this.#size[axis]);
    }
    this.onchange();
  }

  #move({ pointerId, offsetX, offsetY }: PointerEvent): void {
    const last = this.#pressed.get(pointerId);
    const now: Point = (this.#pointer = [offsetX, offsetY]);
    if (!last || last.join() === now.join()) return this.onchange();
    this.#pressed.set(pointerId, now);
    const other = [...this.#pressed].find(([id]) => id !== pointerId)?.[1];
    if (!other) return this.#pan(now[0] - last[0], now[1] - last[1]);
    const distanceFromOther = ([x, y]: Point) => Math.hypot(x - other[0], y - other[1]) || 1;
    this.zoomTo((this.zoom * distanceFromOther(now)) / distanceFromOther(last), other);
  }

  #press(event: KeyboardEvent): void {
    const by = event.shiftKey ? this.zoom : 80;
    const moves: Record<string, Point | undefined> = {
      ArrowLeft: [by, 0],
      ArrowRight: [-by, 0],
      ArrowUp: [0, by],
      ArrowDown: [0, -by],
    };
    const move = moves[event.key];
    if (!move || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    this.#pointer = undefined;
    this.#pan(...move);
  }
}
