import io
import shutil
import signal
import struct
import sys

import numpy as np
import pytest
from PIL import Image
from tensorboardX.proto.event_pb2 import Event

from nll_jax import NllError
from nll_jax.training import checkpoints
from nll_jax.training.loop import train
from nll_jax.training.progress import Reporter, as_picture
from nll_jax.training.workdir import claim


def events(workdir):
    """Yields (step, value) from TensorBoard's records: length, checksum, event, checksum."""
    for path in sorted(workdir.glob("tensorboard/events.out.tfevents.*")):
        data = path.read_bytes()
        while data:
            (length,) = struct.unpack_from("<Q", data)
            event = Event.FromString(data[12 : 12 + length])
            yield from ((event.step, value) for value in event.summary.value)
            data = data[16 + length :]


@pytest.fixture(scope="module")
def finished(micro_config, toy_task, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("finished")
    cadence = {"log_every": 2, "validate_every": 3, "checkpoint_every": 1, "keep_checkpoints": 2}
    assert train(micro_config(**cadence, **{"data.validation_size": 2}), workdir, toy_task) == 4
    return workdir


@pytest.fixture
def workdir(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_keeps_the_newest_checkpoints_and_leaves_frozen_arrays(finished, saved_arrays):
    assert checkpoints.saved_steps(finished) == [3, 4]
    saved = saved_arrays(finished, 4)
    assert saved["optimizer/count"] == 8 and saved["optimizer/adam/mu"].size == 9
    assert saved["params/frozen/table"].tolist() == [0, 1, 2]


def test_tensorboard_has_scalars_throughput_and_images(finished, saved_arrays):
    logged = {(value.tag, step): value for step, value in events(finished)}
    for tag in ("train/loss", "train/learning_rate", "throughput/pixels_per_second"):
        assert logged[tag, 2].simple_value > 0 and logged[tag, 4].simple_value > 0
    assert 0 < logged["throughput/data_wait_share", 4].simple_value < 1
    for step in (3, 4):
        trace = np.trace(saved_arrays(finished, step)["params/matrix"])
        # Both are float32 sums of three terms, perhaps in another order.
        assert logged["validation/trace", step].simple_value == pytest.approx(trace)
    picture = Image.open(io.BytesIO(logged["validation/crops", 4].image.encoded_image_string))
    assert picture.size == (16, 8)


def test_pictures_from_floats_and_grey():
    assert as_picture(np.array([[0.0, 0.5, 2.0, np.nan]]))[0, :, 2].tolist() == [0, 128, 255, 0]


@pytest.mark.parametrize("terminal", [False, True])
def test_a_bar_on_a_terminal_and_plain_lines_elsewhere(tmp_path, monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    reporter = Reporter(tmp_path, 10, 20, 64, active=True)
    for loss in (1, 2):
        reporter.add_step({"loss": loss}, 0)
    reporter.log_training(12, {})
    reporter.close()
    shown = screen.getvalue()
    assert "12/20" in shown and "loss=1.5" in shown
    assert ("\r" in shown, "<" in shown, "left=" in shown) == (terminal, terminal, not terminal)


def test_a_finished_run_is_left_alone_and_can_be_lengthened(
    workdir, micro_config, toy_task, caplog, image_folder, tmp_path
):
    assert train(micro_config(), workdir, toy_task) == 4
    assert checkpoints.saved_steps(workdir) == [3, 4]
    moved = shutil.copytree(image_folder, tmp_path / "moved")
    assert train(micro_config(num_steps=6, **{"data.source": str(moved)}), workdir, toy_task) == 6
    assert "num_steps was 4 and is now 6" in caplog.text


@pytest.mark.parametrize(
    "change", [{"batch_size": 8}, {"model.networks.fast.width": 9}, {"optimizer.beta1": 0.5}]
)
def test_a_changed_config_is_named(workdir, micro_config, toy_task, change):
    record = (workdir / "config.json").read_text()
    ((field, value),) = change.items()
    with pytest.raises(NllError, match=rf"{field} was .* and is now {value}\. Use a new --workdir"):
        train(micro_config(**change), workdir, toy_task)
    assert (workdir / "config.json").read_text() == record


def test_changed_images_are_caught(workdir, micro_config, toy_task, image_folder, tmp_path):
    folder = shutil.copytree(image_folder, tmp_path / "images")
    (folder / "12.png").unlink()
    with pytest.raises(NllError, match="not those it was trained on"):
        train(micro_config(**{"data.source": str(folder)}), workdir, toy_task)


def test_changed_model_code_is_caught(workdir, micro_config, toy_task, monkeypatch):
    monkeypatch.setattr(toy_task, "init", lambda rng: {"matrix": np.zeros((4, 3))})
    with pytest.raises(NllError, match=r"matrix is \(3, 3\) there and \(4, 3\) here"):
        train(micro_config(num_steps=5), workdir, toy_task)


def test_a_damaged_checkpoint_is_named_and_the_one_before_serves(
    workdir, finished, micro_config, toy_task, saved_arrays
):
    for path in workdir.glob("checkpoints/4/params/**/d/*"):
        path.write_bytes(b"damaged")
    with pytest.raises(NllError, match=r"cannot read the checkpoint .*checkpoints/4"):
        train(micro_config(num_steps=5), workdir, toy_task)
    shutil.rmtree(workdir / "checkpoints/4")
    train(micro_config(), workdir, toy_task)
    np.testing.assert_equal(saved_arrays(workdir, 4), saved_arrays(finished, 4))


@pytest.mark.parametrize("name", ["damaged_4", "4_old", "4.bak", "04", "step_4", "4 (1)"])
def test_a_renamed_checkpoint_is_neither_resumed_nor_pruned(
    workdir, finished, micro_config, toy_task, saved_arrays, name
):
    renamed = (workdir / "checkpoints/4").rename(workdir / "checkpoints" / name)
    assert checkpoints.saved_steps(workdir) == [3]
    assert train(micro_config(keep_checkpoints=1), workdir, toy_task) == 4
    np.testing.assert_equal(saved_arrays(workdir, 4), saved_arrays(finished, 4))
    assert {path.name for path in renamed.parent.iterdir()} == {"4", name}


def test_strays_with_a_steps_name_are_kept_and_not_counted(workdir, micro_config, toy_task):
    folder = workdir / "checkpoints"
    for name in ("1", "6", "99", "7.orbax-checkpoint-tmp"):
        (folder / name).mkdir()
        (folder / name / "notes").write_text(name)
    for name in ("5", "98", ".DS_Store"):
        (folder / name).write_text(name)
    assert checkpoints.saved_steps(workdir) == [3, 4]
    train(micro_config(num_steps=6, checkpoint_every=1, keep_checkpoints=2), workdir, toy_task)
    assert checkpoints.saved_steps(workdir) == [5, 6]
    strays = {"1", "99", "98", ".DS_Store", "5_stray0", "6_stray0"}
    assert {path.name for path in folder.iterdir()} == {"5", "6", *strays}
    assert (folder / "6_stray0/notes").read_text() == "6"


def test_a_run_spaced_for_a_budget_stays_within_it(micro_config, toy_task, tmp_path):
    weights = {"matrix": np.zeros((3, 3), np.float32)}
    every = checkpoints.interval_within(3.5e6, weights, 10)
    train(
        micro_config(num_steps=10, checkpoint_every=every, keep_checkpoints=0), tmp_path, toy_task
    )
    assert checkpoints.saved_steps(tmp_path) == [4, 8, 10]
    assert sum(path.stat().st_size for path in tmp_path.glob("checkpoints/**/*")) < 3.5e6
    with pytest.raises(NllError, match="one checkpoint takes"):
        checkpoints.interval_within(1000, weights, 10)


def white_and_grey(folder, white, grey):
    folder.mkdir()
    for i, level in enumerate([255] * white + [90] * grey):
        Image.new("L", (16, 16), level).save(folder / f"{i}.png")
    return {"data.source": str(folder), "batch_size": 1, "checkpoint_every": 1}


def test_a_step_with_a_non_finite_loss_is_dropped(micro_config, toy_task, tmp_path, saved_arrays):
    changes = white_and_grey(tmp_path / "images", white=1, grey=3)
    train(micro_config(**changes, keep_checkpoints=0), tmp_path, toy_task)
    saved = [saved_arrays(tmp_path, step) for step in (1, 2, 3, 4)]
    assert all(np.isfinite(array).all() for arrays in saved for array in arrays.values())
    counts = [saved[-1][f"optimizer/{name}"] for name in ("count", "skipped", "adam/count")]
    assert counts == [8, 2, 6]


def test_a_loss_that_stays_non_finite_ends_the_run(micro_config, toy_task, tmp_path, saved_arrays):
    changes = white_and_grey(tmp_path / "images", white=1, grey=0) | {"checkpoint_every": 9}
    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(NllError, match="not finite for 10 steps in a row"):
        train(micro_config(**changes, num_steps=50), tmp_path, toy_task)
    assert saved_arrays(tmp_path, 9)["optimizer/adam/count"] == 0
    assert signal.getsignal(signal.SIGTERM) == handler


def test_workdirs_that_cannot_be_used(micro_config, toy_task, tmp_path):
    with claim(tmp_path), pytest.raises(NllError, match="another run is training"):
        train(micro_config(), tmp_path, toy_task)
    with pytest.raises(NllError, match="is a URL"):
        train(micro_config(), "scheme://bucket/run", toy_task)
    (tmp_path / "config.json").write_text('{"someone": "else"}')
    with pytest.raises(NllError, match="not a training workdir"):
        train(micro_config(), tmp_path, toy_task)
    assert "someone" in (tmp_path / "config.json").read_text()
