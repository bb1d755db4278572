"""What a run shows: a progress bar or log lines, and TensorBoard events."""

import collections
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tensorboardX import SummaryWriter
from tqdm import tqdm

_IMAGES_SHOWN = 8


def as_picture(image: Any) -> np.ndarray:
    """Returns a task's image, or the first few of a batch side by side, as uint8 (h, w, 3)."""
    picture = np.asarray(image)
    if picture.dtype.kind not in "iu":
        picture = np.nan_to_num(picture.astype(np.float32)) * 255 + 0.5
    if picture.ndim == 4:
        picture = np.concatenate(picture[:_IMAGES_SHOWN], axis=1)
    picture = np.clip(np.atleast_3d(picture), 0, 255).astype(np.uint8)
    return np.broadcast_to(picture, (*picture.shape[:2], 3))


class Reporter:
    """Averages steps' metrics between log steps. Only the first host's is `active`."""

    def __init__(
        self, workdir: Path, first_step: int, num_steps: int, pixels_per_step: int, active: bool
    ) -> None:
        self._num_steps = num_steps
        self._pixels_per_step = pixels_per_step
        # purge_step hides what a killed run logged after the checkpoint that this one resumes.
        self._writer = (
            SummaryWriter(str(workdir / "tensorboard"), purge_step=first_step + 1, flush_secs=30)
            if active
            else None
        )
        self._bar = tqdm(
            total=num_steps,
            initial=first_step,
            unit="step",
            dynamic_ncols=True,
            disable=not (active and sys.stderr.isatty()),
        )
        self._start_window()

    def _start_window(self) -> None:
        self._history: dict[str, list[float]] = collections.defaultdict(list)
        self._steps = 0
        self._waited = 0.0
        self._started = time.perf_counter()

    def add_step(self, metrics: Mapping[str, Any], seconds_waiting: float) -> None:
        for name, value in metrics.items():
            self._history[name].append(float(value))
        self._steps += 1
        self._waited += seconds_waiting
        self._bar.update()

    def log_training(self, step: int, extra: Mapping[str, float]) -> None:
        seconds = time.perf_counter() - self._started
        scalars = {name: float(np.mean(values)) for name, values in self._history.items()}
        speed = {
            "steps_per_second": self._steps / seconds,
            "pixels_per_second": self._steps * self._pixels_per_step / seconds,
            "data_wait_share": self._waited / seconds,
        }
        self._write_scalars("train", step, {**scalars, **extra})
        self._write_scalars("throughput", step, speed)
        if self._bar.disable:
            left = tqdm.format_interval((self._num_steps - step) / speed["steps_per_second"])
            self._print(f"step {step}/{self._num_steps}", {**scalars, **extra, **speed}, left)
        else:
            self._bar.set_postfix(loss=f"{scalars.get('loss', float('nan')):.4f}")
        self._start_window()

    def log_validation(
        self, step: int, scalars: Mapping[str, Any], images: Mapping[str, Any]
    ) -> None:
        means = {name: float(np.mean(value)) for name, value in scalars.items()}
        self._write_scalars("validation", step, means)
        self._print(f"validation at step {step}", means)
        if self._writer:
            for name, image in images.items():
                picture = as_picture(image)
                self._writer.add_image(f"validation/{name}", picture, step, dataformats="HWC")
            self._writer.flush()

    def _write_scalars(self, group: str, step: int, scalars: Mapping[str, float]) -> None:
        if self._writer:
            for name, value in scalars.items():
                self._writer.add_scalar(f"{group}/{name}", value, step)

    def _print(self, head: str, scalars: Mapping[str, float], left: str = "") -> None:
        if self._writer:
            fields = " ".join(f"{name}={value:.5g}" for name, value in scalars.items())
            tqdm.write(f"{head}: {fields}" + (f" left={left}" if left else ""), file=sys.stderr)

    def close(self) -> None:
        self._bar.close()
        if self._writer:
            self._writer.close()
