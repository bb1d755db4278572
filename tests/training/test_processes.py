"""Real processes: killed, terminated, on four devices, and two together."""

import signal
import socket
import time

import numpy as np
import pytest

from nll_jax.training import checkpoints
from nll_jax.training.loop import train

pytestmark = pytest.mark.usefixtures("quick_compilation")

# Only a signal ends such a run, however late it comes.
ENDLESS = ("--config.num_steps=100000000", "--config.checkpoint_every=1")


def wait_until(condition, *processes):
    deadline = time.monotonic() + 600
    while not condition():
        for process in processes:
            assert process.poll() is None and time.monotonic() < deadline, process.log.read_text()
        time.sleep(0.005)


def assert_ends_with(status, *processes):
    for process in processes:
        assert process.wait(600) == status, process.log.read_text()


@pytest.mark.slow
def test_killed_while_saving_then_terminated_equals_an_unbroken_run(
    start_training, micro_config, toy_task, saved_arrays, tmp_path
):
    broken, unbroken = tmp_path / "broken", tmp_path / "unbroken"
    process = start_training(f"--workdir={broken}", *ENDLESS, toy=True)
    wait_until(lambda: len(checkpoints.saved_steps(broken)) > 1, process)
    wait_until(lambda: any(broken.glob("checkpoints/*tmp*")), process)
    process.kill()
    process.wait()
    killed_at = checkpoints.latest_step(broken)

    # With no checkpoint due, only the signal can make it save.
    process = start_training(f"--workdir={broken}", ENDLESS[0], "--config.log_every=1", toy=True)
    wait_until(lambda: f"step {killed_at + 1}/" in process.log.read_text(), process)
    process.terminate()
    assert_ends_with(143, process)
    stopped_at = checkpoints.latest_step(broken)
    assert killed_at < stopped_at
    assert not any(broken.glob("checkpoints/*tmp*"))

    last = stopped_at + 3
    for workdir in (broken, unbroken):
        assert train(micro_config(num_steps=last), workdir, toy_task) == last
    np.testing.assert_equal(saved_arrays(broken, last), saved_arrays(unbroken, last))


@pytest.mark.slow
def test_four_devices_make_the_same_update_as_one(
    start_training, micro_config, saved_arrays, tmp_path
):
    # Adam's step hides a gradient that is summed instead of averaged, but its moments do not.
    flags = f"--workdir={tmp_path / '4'}", "--config.num_steps=1"
    process = start_training(*flags, JAX_NUM_CPU_DEVICES="4")
    train(micro_config(num_steps=1), tmp_path / "1")
    assert_ends_with(0, process)
    assert "on 4 x cpu" in process.log.read_text()
    one, four = (saved_arrays(tmp_path / name, 1) for name in "14")
    # Four devices sum float32 gradients in another order, and Adam's first step divides each by its
    # own size. The moments must be well above the tolerance for this to mean anything.
    assert np.abs(one["optimizer/adam/mu"]).max() > 1e-3
    for name in one:
        np.testing.assert_allclose(four[name], one[name], rtol=1e-3, atol=1e-5, err_msg=name)


@pytest.fixture
def start_pair(start_training):
    def start(*flags, second=()):
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        common = (*flags, f"--coordinator={address}", "--num_processes=2")
        environment = {"JAX_COORDINATOR_BIND_ADDRESS": address, "JAX_NUM_CPU_DEVICES": "2"}
        return [
            start_training(*common, f"--process_id={i}", *own, toy=True, **environment)
            for i, own in enumerate(((), second))
        ]

    return start


@pytest.mark.slow
def test_two_processes_train_stop_and_resume_together(
    start_pair, micro_config, toy_task, saved_arrays, tmp_path
):
    shared = tmp_path / "shared"
    pair = start_pair(f"--workdir={shared}", *ENDLESS)
    wait_until(lambda: len(checkpoints.saved_steps(shared)) > 1, *pair)
    pair[1].send_signal(signal.SIGTERM)
    assert_ends_with(143, *pair)
    stopped_at = checkpoints.latest_step(shared)

    last = stopped_at + 3
    flags = f"--config.num_steps={last}", "--config.data.validation_size=2"
    pair = start_pair(f"--workdir={shared}", *flags)
    assert_ends_with(0, *pair)
    first, second = (process.log.read_text() for process in pair)
    assert "on 4 x cpu" in first and f"Resuming from step {stopped_at}." in second
    assert "validation at step" in first and "loss=" not in second

    train(micro_config(num_steps=last), tmp_path / "alone", toy_task)
    alone, together = (saved_arrays(path, last) for path in (tmp_path / "alone", shared))
    for name in alone:
        # Two hosts average float32 gradients in another order than one does.
        np.testing.assert_allclose(together[name], alone[name], atol=1e-5, err_msg=name)


@pytest.mark.slow
def test_processes_without_a_shared_workdir_both_say_so(start_pair, tmp_path):
    pair = start_pair(f"--workdir={tmp_path / 'a'}", second=[f"--workdir={tmp_path / 'b'}"])
    assert_ends_with(1, *pair)
    assert all("must be on a shared disk" in process.log.read_text() for process in pair)
