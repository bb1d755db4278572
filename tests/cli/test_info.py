import pytest


def test_the_header_is_shown(nll, picture, params, tmp_path):
    nll("encode", picture(), "--tau", 3)
    (file,) = nll("info", "a.nll", "--json").report["files"]
    assert (file["shape"], file["dtype"], file["tau"]) == ([48, 64, 3], "uint8", 3)
    assert file["file_bytes"] == (tmp_path / "a.nll").stat().st_size
    assert params.digest.hex().startswith(file["model_hash"])
    assert "64 x 48 uint8" in nll("info", "a.nll").out


def test_a_truncated_file_is_described_and_fails(nll, picture, tmp_path):
    nll("encode", picture())
    (tmp_path / "cut.nll").write_bytes((tmp_path / "a.nll").read_bytes()[:200])
    run = nll("info", "cut.nll")
    assert run.status == 1 and "truncated" in run.err and "64 x 48" in run.out


@pytest.mark.parametrize("arguments", [["info", "a.nll"], ["--help"], ["decode", "--help"]])
def test_jax_is_not_imported(nll, nll_process, picture, arguments):
    nll("encode", picture())
    run = nll_process(*arguments, PYTHONPROFILEIMPORTTIME=1)
    imported = {line.split("|")[-1].strip() for line in run.stderr.decode().splitlines()}
    assert run.returncode == 0 and "nll_jax.cli.main" in imported
    assert "jax" not in imported
