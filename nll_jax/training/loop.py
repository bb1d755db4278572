"""The training loop. It resumes by itself from the newest checkpoint in its workdir."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from absl import logging
from ml_collections import ConfigDict

import nll_jax
from nll_jax.errors import NllError
from nll_jax.training import checkpoints, run_record
from nll_jax.training.data import Crops
from nll_jax.training.optimizer import Optimizer
from nll_jax.training.report import Reporter
from nll_jax.training.sources import open_source
from nll_jax.training.step import State, build_step, split_over_devices
from nll_jax.training.task import Task

_MOST_DROPPED_IN_A_ROW = 10


def train(config: ConfigDict, workdir: str | os.PathLike[str], task: Task | None = None) -> int:
    """Trains `task` (by default the config's) and returns the step of the last checkpoint.

    That is less than `config.num_steps` only after SIGTERM or SIGINT.
    """
    workdir = Path(workdir)
    if task is None:
        from nll_jax.training.tasks import build_task

        task = build_task(config)
    optimizer = Optimizer(config.optimizer, config.num_steps * task.updates_per_step)
    images = open_source(config.data.source, config.data.cache_dir)
    crops = Crops(config, images)

    saved_step = checkpoints.latest_step(workdir)
    if saved_step is None:
        state = _first_state(config, task, optimizer)
    else:
        run_record.check_same_run(workdir, config, images.digest)
        if saved_step >= config.num_steps:
            logging.info("%s is already at step %d.", workdir, saved_step)
            return saved_step
        logging.info("Resuming from step %d.", saved_step)
        state = checkpoints.read_state(workdir, saved_step, _first_state(config, task, optimizer))

    workdir.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(checkpoints.CheckpointWriter(workdir, config.keep_checkpoints)) as out:
        if jax.process_index() == 0:
            run_record.write_record(workdir, config, images.digest)
        if config.num_steps == 0:
            out.save(0, state)
            return 0
        return _run_steps(config, workdir, task, optimizer, crops, out, state, saved_step or 0)


def _first_state(config: ConfigDict, task: Task, optimizer: Optimizer) -> State:
    params = jax.jit(task.init)(jax.random.key(config.seed))
    for source in filter(None, map(str.strip, config.init_from.split(","))):
        logging.info("Taking weights from %s.", source)
        params = task.restore(nll_jax.load_params(source), params)
    params = jax.tree.map(lambda weight: np.asarray(weight, np.float32), params)
    logging.info("%d parameters.", sum(weight.size for weight in jax.tree.leaves(params)))
    return State(params, jax.device_get(jax.jit(optimizer.init)(params)))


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
    validate = jax.jit(task.validate)
    validation_batch = crops.validation_batch() if host == 0 else None
    pixels_per_step = config.batch_size * config.data.crop_size**2
    reporter = Reporter(workdir, step, config.num_steps, pixels_per_step, active=host == 0)
    batches = crops.batches(step, host, hosts)
    dropped_in_a_row = 0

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
                logging.warning("Step %d was dropped: its loss or gradient is not finite.", step)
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
                rate = float(optimizer.schedule(count - 1))
                reporter.log_training(step, {"learning_rate": rate, "skipped_updates": skipped})
            if stop:
                break
            if validation_batch is not None and due(config.validate_every):
                results = validate(jax.device_get(state.params), validation_batch)
                reporter.log_validation(step, *jax.device_get(results))
    return step
