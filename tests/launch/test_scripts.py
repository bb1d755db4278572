"""The launchers, with every program that they call replaced by one that records its arguments."""

import os
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
AWKWARD = '--workdir=/mnt/it\'s "my" $(run) & `dir`; *'
RECORDER = """#!/bin/sh
printf '%s\\0' "${0##*/}" "$@" END >> "$CALLS"
exit "${STATUS:-0}"
"""


class Machine:
    """A folder whose programs only record how they were called."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "bin").mkdir()
        for name in ("python", "python3", "gcloud", "sbatch", "srun", "scontrol", "nohup"):
            (folder / "bin" / name).write_text(RECORDER)
            (folder / "bin" / name).chmod(0o755)

    def run(self, *command, **environment):
        """Returns the finished process and the calls that it made."""
        record = self.folder / "calls"
        record.write_text("")
        settings = {"VENV": self.folder, "CALLS": record, "TPU_NAME": "pod", "ZONE": "here"}
        settings |= {"PATH": f"{self.folder}/bin:{os.environ['PATH']}", "IMAGES": self.folder}
        done = subprocess.run(
            command, env=settings | environment, cwd=self.folder, capture_output=True, text=True
        )
        return done, [call.split("\0") for call in record.read_text().split("\0END\0")[:-1]]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def value_of(option, call):
    (found,) = (word for word in call if word.startswith(f"{option}="))
    return found.partition("=")[2]


def test_every_script_passes_shellcheck():
    program = shutil.which("shellcheck", path=sysconfig.get_path("scripts")) or "shellcheck"
    scripts = sorted(ROOT.glob("launch/*.sh"))
    done = subprocess.run([program, "-x", *scripts], cwd=ROOT, capture_output=True, text=True)
    assert scripts and done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", ["gpu", "tpu", "slurm", "lambda_sweep"])
def test_a_dry_run_prints_what_a_real_one_calls_and_calls_nothing(machine, name):
    script = ROOT / f"launch/{name}.sh"
    flag = AWKWARD.replace("workdir", "config.data.source") if name == "lambda_sweep" else AWKWARD
    dry, calls = machine.run(script, "--dry-run", flag)
    assert dry.returncode == 0 and not calls
    real, calls = machine.run(script, flag)
    assert real.returncode == 0, real.stderr
    last = calls[-1][1:]
    assert shlex.split(dry.stdout)[-len(last) :] == last

    done, calls = machine.run(script, "--help")
    assert f"launch/{name}.sh [--dry-run]" in done.stdout and not calls


def test_gpu_installs_cuda_and_passes_flags_on(machine):
    _, (install, train) = machine.run(ROOT / "launch/gpu.sh", "--config=mine.py", AWKWARD)
    assert install[-1] == "jax[cuda12]"
    assert train == ["python", "-m", "nll_jax.main", "--config=mine.py", AWKWARD]


def test_tpu_starts_every_worker_with_the_flags_intact(machine):
    _, calls = machine.run(ROOT / "launch/tpu.sh", AWKWARD)
    assert [call[4] for call in calls] == ["scp", "ssh", "ssh"]
    assert all("--worker=all" in call and "--zone=here" in call for call in calls)
    (machine.folder / "nll_jax").mkdir()
    _, (train,) = machine.run("sh", "-c", value_of("--command", calls[-1]) + "\nwait")
    assert train[-4:] == ["nll_jax.main", "--distributed", "--config=configs/div2k.py", AWKWARD]


@pytest.mark.parametrize("status", [0, 1, 143])
def test_slurm_requeues_only_a_run_that_was_stopped(machine, status):
    _, (_, submit) = machine.run(ROOT / "launch/slurm.sh", AWKWARD, NODES="2", GPUS_PER_NODE="8")
    assert {"--nodes=2", "--ntasks-per-node=8", "--gpus-per-node=8"} <= set(submit)
    job = value_of("--wrap", submit)
    done, (train, *rest) = machine.run("sh", "-c", job, STATUS=str(status), SLURM_JOB_ID="7")
    assert train[0] == "srun" and "--distributed" in train and train[-1] == AWKWARD
    assert rest == [["scontrol", "requeue", "7"]] * (status == 143)
    assert done.returncode == status


def test_the_sweep_trains_each_lambda_and_evaluates_them_together(machine):
    script = ROOT / "launch/lambda_sweep.sh"
    _, (*runs, evaluate) = machine.run(script)
    weights = [value_of("--config.model.distortion_weight", run) for run in runs]
    # The script prints twelve digits.
    assert [3 * float(weight) for weight in weights] == pytest.approx([0, 0.01, 0.03, 0.05], 1e-11)
    assert len({value_of("--workdir", run) for run in runs} & set(evaluate)) == 4
    done, calls = machine.run(script, STATUS="1")
    assert done.returncode == 1 and len(calls) == 1


@pytest.mark.parametrize(
    ("begun", "environment", "name", "weight"),
    [
        ("", {"PAPER_LAMBDAS": "6e-2"}, "paper_lambda_6e-2", "0.02"),
        ("", {"LAMBDAS": "0.06"}, "lambda_0.06", "0.06"),
        ("paper_lambda_0", {}, "paper_lambda_0.05", "0.0166666666667"),
        ("lambda_0", {}, "lambda_0.05", "0.05"),
    ],
)
def test_a_sweep_keeps_its_units(machine, begun, environment, name, weight):
    (machine.folder / "my runs" / begun).mkdir(parents=True)
    done, (*_, run, _) = machine.run(ROOT / "launch/lambda_sweep.sh", OUT="my runs", **environment)
    assert value_of("--workdir", run) == f"my runs/{name}"
    assert value_of("--config.model.distortion_weight", run) == weight
    assert ("continues in those units" in done.stderr) == (begun == "lambda_0")


@pytest.mark.parametrize(
    ("begun", "variable"), [("lambda_0", "PAPER_LAMBDAS"), ("paper_lambda_0", "LAMBDAS")]
)
def test_a_folder_never_takes_both_units(machine, begun, variable):
    (machine.folder / "runs/lambda_sweep" / begun).mkdir(parents=True)
    done, calls = machine.run(ROOT / "launch/lambda_sweep.sh", **{variable: "0.03"})
    assert done.returncode == 2 and "set another OUT" in done.stderr and not calls


@pytest.mark.parametrize(
    ("name", "environment", "cause"),
    [
        ("tpu", {"ZONE": ""}, "set TPU_NAME and ZONE"),
        ("tpu", {}, "give --workdir"),
        ("lambda_sweep", {"IMAGES": "absent"}, "does not exist"),
        ("lambda_sweep", {"LAMBDAS": "0", "PAPER_LAMBDAS": "0"}, "not both"),
        ("lambda_sweep", {"PAPER_LAMBDAS": "0 0,03"}, "not a number"),
    ],
)
def test_missing_settings_are_named(machine, name, environment, cause):
    done, calls = machine.run(ROOT / f"launch/{name}.sh", **environment)
    assert done.returncode == 2 and cause in done.stderr and not calls
