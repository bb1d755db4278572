"""The training loop. It resumes by itself from the newest checkpoint in its workdir."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Collection, Iterator
from pathlib import Path

import jax
import numpy as np
from ml_collections import ConfigDict

from nll_jax.errors import NllError
from nll_jax.training import checkpoints, distributed, run_record
from nll_jax.training.config_check import check_config
from nll_jax.training.data.crops import Crops
from nll_jax.training.data.sources import open_source
from nll_jax.training.optimizer import Optimizer
from nll_jax.training.progress import Reporter
from nll_jax.training.start import first_state, saved_state
from nll_jax.training.step import State, build_step, replicate, split_over_devices
from nll_jax.training.tasks.interface import Task
from nll_jax.training.workdir import claim, local_folder

_MOST_DROPPED_IN_A_ROW = 10

_log = logging.getLogger(__name__)


def train(
    config: ConfigDict,
    workdir: str | os.PathLike[str],
    task: Task | None = None,
    flagged: Collection[str] = (),
) -> int:
    """Trains `task` (by default the config's) and returns the step of the last checkpoint.

    That is less than `config.num_steps` only after SIGTERM or SIGINT. `flagged` names the fields
    that the user set, which a run from version 1.0.0 must not take for changed defaults.
    """
    workdir = local_folder(workdir)
    check_config(config, jax.device_count())
    if checkpoints.saved_steps(workdir):
        config = run_record.config_to_resume(workdir, config, flagged)
    if task is None:
        from nll_jax.training.tasks import build_task

        task = build_task(config)
    optimizer = Optimizer(config.optimizer, config.num_steps * task.updates_per_step)
    images = open_source(config.data.source, config.data.cache_dir, config.task == "stack")
    crops = Crops(config, images)
    _log.info(
        "Training in %s on %d x %s.", workdir, jax.device_count(), jax.devices()[0].device_kind
    )

    with claim(workdir):
        saved_step = checkpoints.latest_step(workdir)
        distributed.check_hosts_agree(
            {
                "config": run_record.training_fields(config),
                "images": images.digest,
                "checkpoints": str(saved_step),
            }
        )
        if saved_step is None:
            state = first_state(config, task, optimizer)
        else:
            run_record.check_same_run(workdir, config, images.digest)
            if saved_step >= config.num_steps:
                _log.info("The run is already at step %d.", saved_step)
                return saved_step
            _log.info("Resuming from step %d.", saved_step)
            state = saved_state(workdir, saved_step, task, optimizer)

        if jax.process_index() == 0:
            run_record.write_record(workdir, config, images.digest)
        distributed.wait_for_all("record written")
        recorded = str((workdir / run_record.FILE_NAME).exists())
        distributed.check_hosts_agree({"workdir, which must be on a shared disk": recorded})

        writer = checkpoints.CheckpointWriter(workdir, config.keep_checkpoints)
        with contextlib.closing(writer):
            if config.num_steps == 0:
                writer.save(0, state)
                return 0
            return _run_steps(
                config, workdir, task, optimizer, crops, writer, state, saved_step or 0
            )


@contextlib.contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """Turns SIGTERM and the first Ctrl-C into an event, so that the loop can save first."""
    requested = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield requested
        return

    def request(number: int, frame: object) -> None:
        if number == signal.SIGINT and requested.is_set():
            raise KeyboardInterrupt
        requested.set()

    previous = {n: signal.signal(n, request) for n in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield requested
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _run_steps(
    config: ConfigDict,
    workdir: Path,
    task: Task,
    optimizer: Optimizer,
    crops: Crops,
    writer: checkpoints.CheckpointWriter,
    state: State,
    step: int,
) -> int:
    host, hosts, devices = jax.process_index(), jax.process_count(), jax.local_device_count()
    train_step = build_step(task, optimizer)
    state = replicate(state)
    learning_rate = jax.jit(optimizer.schedule)
    validate = jax.jit(task.validate)
    validation_batch = crops.validation_batch() if host == 0 else None
    pixels_per_step = config.batch_size * config.data.crop_size**2 * config.data.get("layers", 1)
    reporter = Reporter(workdir, step, config.num_steps, pixels_per_step, active=host == 0)
    batches = crops.batches(step, host, hosts)
    dropped_in_a_row = 0
    if host == 0 and validation_batch is None and config.data.validation_size:
        _log.info("No images are set aside, so there is no validation.")

    def due(every: int) -> bool:
        return step == config.num_steps or (every > 0 and step % every == 0)

    with contextlib.closing(reporter), contextlib.closing(batches), _stop_requests() as requested:
        while step < config.num_steps:
            started = time.perf_counter()
            batch = split_over_devices(next(batches), devices)
            waited = time.perf_counter() - started
            state, outcome = train_step(
                state, batch, np.full(devices, requested.is_set(), np.int32)
            )
            outcome = jax.device_get(outcome)
            step += 1

            dropped_in_a_row = 0 if outcome.applied else dropped_in_a_row + 1
            if dropped_in_a_row:
                _log.warning("Step %d was dropped: its loss or gradient is not finite.", step)
            if dropped_in_a_row >= min(_MOST_DROPPED_IN_A_ROW, config.num_steps):
                raise NllError(
                    f"the loss or its gradient was not finite for {dropped_in_a_row} steps in a "
                    f"row, up to step {step}; the checkpoints hold only finite weights. "
                    "Try a lower optimizer.learning_rate"
                )
            reporter.add_step(outcome.metrics if outcome.applied else {}, waited)

            # Hosts must stop at the same step, so several go only by what the step agreed.
            stop = outcome.stop or (hosts == 1 and requested.is_set())
            if stop or due(config.checkpoint_every):
                writer.save(step, state)
            if stop or due(config.log_every):
                count, skipped = jax.device_get((state.optimizer.count, state.optimizer.skipped))
                rate = float(learning_rate(count - 1))
                reporter.log_training(step, {"learning_rate": rate, "skipped_updates": skipped})
            if stop:
                _log.info("Stopped and saved at step %d; the same command continues.", step)
                break
            if validation_batch is not None and due(config.validate_every):
                results = validate(jax.device_get(state.params), validation_batch)
                reporter.log_validation(step, *jax.device_get(results))
    return step
