"""Bounds by rule, and the files that something else keeps a checksum of."""

import gzip
import hashlib
import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits

import nll_jax
from nll_jax.folders.globs import Glob
from nll_jax.folders.rules import read_rules

ARCHIVE = ("encode", "--archive", "in", "-o", "packed")
GOLDEN = Path(__file__).parent.parent / "golden" / "rules.toml"


def rules(*texts):
    Path("rules.toml").write_text("".join(f"[[rule]]\n{text}\n\n" for text in texts))
    return "--rules", "rules.toml"


def error(name, read=np.load):
    return np.abs(read(f"back/{name}").astype(float) - read(f"in/{name}")).max()


@pytest.mark.parametrize(
    ("glob", "matched", "unmatched"),
    [
        ("ct/**", "ct/a ct/x/a", "ct x/ct/a cta/b"),
        ("*.nc", "a.nc x/y/a.nc .nc", "a.nc4 a.NC"),
        ("x/*.nc", "x/a.nc", "x/y/a.nc a.nc"),
        ("**/x/?", "x/a y/x/a", "x/ab"),
        ("./a.npy", "a.npy", "x/a.npy"),
        ("ct\\*.dcm", "ct/a.dcm", "a.dcm"),
        ("x/a[1].tif", "x/a[1].tif x/a1.tif", "x/a.tif"),
        ("\u00e9/", "e\u0301/a", "e/a"),
    ],
)
def test_globs(glob, matched, unmatched):
    assert all(map(Glob(glob).matches, matched.split()))
    assert not any(map(Glob(glob).matches, unmatched.split()))


def test_the_first_rule_wins_and_the_rest_follows_the_options(nll, scan):
    for name in ("ct/a.npy", "ct/b.npy", "c.npy", "d.npy"):
        scan(f"in/{name}")
    field = scan("in/e.npy", dtype="f4")
    flags = rules(
        'files = "ct/b.npy"\ntau = 0',
        'files = "ct/**"\ntau = 5',
        'files = "d.npy"\neffort = 2',
        'files = "e.*"\ntau = 0.01\nrelative = true\nstable = false',
        'files = "ct/a.npy"\ntau = 9',
        'arrays = "t2m"\ntau = 1',
    )
    run = nll(*ARCHIVE, "--tau", 1, *flags)
    assert run.status == nll("decode", "packed", "-o", "back").status == 0
    assert run.err.count("matches nothing") == 2 and "line 19" in run.err and "line 23" in run.err
    assert [error(n) for n in ("ct/a.npy", "ct/b.npy", "c.npy", "d.npy")] == [5, 0, 1, 1]
    # The lower end only shows that the rule's bound was used.
    assert 0.008 * np.ptp(field) < error("e.npy") <= 0.01 * np.ptp(field)
    assert nll_jax.info(Path("packed/d.npy.nll").read_bytes()).effort == 2
    assert not nll_jax.info(Path("packed/e.npy.nll").read_bytes()).stable
    assert nll_jax.verify("packed", "in").ok
    again = (*ARCHIVE, "--tau", 1, *flags, "--resume", "--json")
    assert nll(*again).statuses == ["resumed"] * 5
    Path("rules.toml").write_text(
        "# Moved.\n" + Path("rules.toml").read_text().replace("= 5", "= 4")
    )
    assert nll(*again).statuses.count("failed") == 2


@pytest.mark.parametrize("archive", [(), ("--archive",)])
def test_a_rule_is_physical_and_may_name_an_array(nll, scan, archive):
    samples = scan("in/plain.npy", dtype="i2")
    image = nibabel.Nifti1Image(samples, np.eye(4))
    image.header.set_slope_inter(2.5, 10)
    nibabel.save(image, "in/a.nii")
    units = [
        fits.ImageHDU(scan("f.npy", dtype="f4"), name=n) for n in ("FLUX", "WAVELENGTH", "SKY")
    ]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in/b.fits")
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in/c.fits")
    flags = rules(
        'files = "c.*"\narrays = "WAVE*"\ntau = 3', 'arrays = "SKY"\ntau = 0.5', "tau = 6"
    )
    assert nll("encode", *archive, "in", "-o", "packed", *flags).status == 0
    assert nll("decode", "packed", "-o", "back").status == 0
    assert (error("plain.npy"), error("a.nii", lambda p: nibabel.load(p).get_fdata())) == (6, 5)
    for name, bounds in (("b.fits", (6, 0, 0.5)), ("c.fits", (6, 3, 0.5))):
        for number, bound in enumerate(bounds, 1):
            assert bound / 2 <= error(name, lambda p, n=number: fits.getdata(p, n)) <= bound


@pytest.mark.parametrize("archive", [(), ("--archive",)])
@pytest.mark.parametrize("by_rule", [False, True])
def test_a_pointwise_bound_reaches_floats_and_only_measurements(nll, scan, archive, by_rule):
    rain = np.exp(scan("in/counts.npy", dtype="f4") / 50 - 20)
    scan("in/counts.npy"), np.save("in/rain.npy", rain)
    units = [fits.ImageHDU(rain, name=name) for name in ("FLUX", "WAVELENGTH", "SHIFTED")]
    units[2].header["BZERO"] = -1.0
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in/a.fits")
    flags = rules("pointwise = 0.02") if by_rule else ("--pointwise", 0.02)
    run = nll("encode", *archive, "in", "-o", "packed", *flags)
    assert run.status == (not archive) and "counts.npy" in run.err and "needs floats" in run.err
    assert nll("decode", "packed", "-o", "back").status == 0
    for back in (np.load("back/rain.npy"), fits.getdata("back/a.fits", 1)):
        assert 0.015 < np.abs(back.astype(float) / rain - 1).max() <= 0.02
    assert [error("a.fits", lambda p, n=n: fits.getdata(p, n)) for n in (2, 3)] == [0, 0]
    if archive:
        assert (
            nll_jax.verify("packed", "in").ok and nll("list", "packed").out.count("pointwise") == 2
        )


def test_only_a_rule_for_one_file_overrides_a_guess(nll, scan):
    scan("in/a_mask.npy"), scan("in/b_mask.npy")
    scan("in/c_mask.npy")
    careful = 'files = "c_mask.npy"\ntau = 2\nonly_measurements = true'
    run = nll(
        *ARCHIVE, *rules('files = "a_mask.npy"\ntau = 2', careful, 'files = "*mask*"\ntau = 2')
    )
    nll("decode", "packed", "-o", "back")
    assert (error("a_mask.npy"), error("b_mask.npy"), error("c_mask.npy")) == (2, 0, 0)
    assert run.out.count("kept exact, because") == 2


def test_a_dry_run_says_what_a_run_does_and_writes_nothing(nll, scan):
    scan("in/a.npy"), scan("in/labels.npy"), Path("in/notes.txt").write_text("text")
    flags = (*ARCHIVE, "--tau", 1, *rules('files = "a.*"\ntau = 3'))
    said, planned = nll(*flags, "--dry-run").out, nll(*flags, "--dry-run", "--json").report
    assert sorted(os.listdir()) == ["in", "rules.toml"]
    assert all(words in said for words in ("tau 3", "line 1", "kept exact", "stored whole"))
    done = nll(*flags, "--json").report
    for key in ("output", "arrays", "stored_whole", "rules"):
        assert [file[key] for file in planned["files"]] == [file[key] for file in done["files"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_golden_rules_read_the_same_from_windows(tmp_path, encoding):
    text = GOLDEN.read_text("utf-8").replace("\n", "\r\n")
    (tmp_path / "r.toml").write_bytes(text.encode(encoding))
    found = [
        (r.files and r.files.text, r.arrays, r.tau, r.relative, r.stable, r.effort, r.nodata)
        for r in read_rules(tmp_path / "r.toml")
    ]
    assert read_rules(tmp_path / "r.toml")[3].pointwise == 0.01
    assert found[:3] == [
        ("ct/**", None, (2,), None, None, None, None),
        ("r\u00e9gion/*.tif", "B0[1-4]", (0.001,), True, False, 2, -9999),
        (None, "RGB*", (1, 1, 0), None, None, None, None),
    ]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("tua = 2", 6, "no key 'tua'; did you mean 'tau'"),
        ('files = "a"\ntau = "2"', 7, "tau must be a number"),
        ("tau = -1", 6, "tau must be"),
        ("tau = nan", 6, "tau must be"),
        ("pointwise = 5", 6, "pointwise must be a share"),
        ("tau = true", 6, "tau must be"),
        ("tau = 0,5", 6, "tau = 0,5"),
        ("tau = 1\ntau = 2", 7, "tau = 2"),
        ("tau = 1\neffort = 7", 7, "effort must be"),
        ('tau = 1\nfiles = "ct\\new"', 7, "files must be"),
        ("tau = 1\nfiles = ct/**", 7, "write files ="),
        ("relative = true", 6, "relative needs a tau"),
        ('files = "a"', 5, "sets nothing"),
        ("tau = 1\n[[rules]]\ntau = 1", 7, "'rules' is not a rule"),
    ],
)
def test_a_mistake_names_its_line_and_key(nll, scan, text, line, cause):
    scan("in/a.npy")
    run = nll(*ARCHIVE, *rules('files = "tau = 1"  # tau\ntau = 1', text))
    assert run.status == 1 and run.err.startswith(f"nll: rules.toml, line {line}: ")
    assert cause in run.err and not os.path.exists("packed")


@pytest.mark.parametrize(
    ("name", "line", "encoding"),
    [
        ("SHA256SUMS", "{sha}  ./x/a b.npy.gz\n", "utf-8"),
        ("x/a b.npy.gz.md5", "{md5}\n", "utf-8"),
        ("x/a b.md5", "{md5}\n", "utf-8"),
        ("hashes.json", '{{"x\\/a\\u0020b.npy.gz": "{sha}"}}', "utf-8"),
        ("x/delivery.txt", "# Ours\r\n{md5} *a b.npy.gz\r\n", "utf-8"),
        ("CHECKSUMS", "SHA256 (x/a b.npy.gz) = {sha}\n", "utf-8"),
        ("manifest-sha256.txt", "{sha} /elsewhere/a b.npy.gz\n", "utf-8"),
        ("files.sfv", "x\\a b.npy.gz 1A2B3C4D\n", "utf-8"),
        ("hashes.csv", '"SHA256","{sha}","D:\\in\\x\\a b.npy.gz"\r\n', "utf-16"),
        ("manifest.safe", '<f href="./x/a%20b.npy.gz"/>\n<checksum>{md5}</checksum>', "utf-8"),
    ],
)
def test_a_file_in_a_checksum_list_keeps_its_bytes(nll, scan, name, line, encoding):
    scan("in/x/other.npy")
    content = gzip.compress(Path("in/x/other.npy").read_bytes())
    Path("in/x/a b.npy.gz").write_bytes(content)
    digests = {"md5": hashlib.md5(content).hexdigest(), "sha": hashlib.sha256(content).hexdigest()}
    Path("in", name).write_bytes(line.format(**digests).encode(encoding))
    run = nll(*ARCHIVE, "--tau", 2)
    assert run.status == 0 and run.err.count("warning") == 1 and name in run.err
    nll("decode", "packed", "-o", "back")
    assert Path("back/x/a b.npy.gz").read_bytes() == content and error("x/other.npy") == 2


def test_an_annexed_file_is_exact_unless_a_rule_names_its_link(nll, scan):
    for seed in range(2):
        scan(f"in/.git/annex/objects/MD5E-s9--{seed:032}.npy", seed)
        os.symlink(f".git/annex/objects/MD5E-s9--{seed:032}.npy", f"in/{seed}.npy")
    run = nll(*ARCHIVE, *rules('files = "1.npy"\ntau = 2', "tau = 2"))
    assert run.status == 0 and run.err.count("git-annex key") == 2
    nll("decode", "packed", "-o", "back")
    assert (error("0.npy"), error("1.npy")) == (0, 2)


@pytest.mark.parametrize("archive", [(), ("--archive",)])
def test_the_report_names_other_bytes_and_exact_leaves_none(nll, scan, picture, contents, archive):
    tifffile.imwrite(
        "in/b.tif", scan("in/a.npy"), compression="zstd", compressionargs={"level": 19}
    )
    picture("in/c.png")
    for flags in ((), ("--exact",)):
        report = nll("encode", *archive, "in", "-o", "packed", "-f", "--json", *flags).report
        nll("decode", "packed", "-o", "back", "-f")
        promised = [os.path.basename(f["input"]) for f in report["files"] if f["same_bytes"]]
        assert all(contents("back")[name] == contents("in")[name] for name in promised)
        assert "a.npy" in promised and ("b.tif" in promised) == bool(flags)
    assert len(promised) == 3
    run = nll("encode", *archive, "in/b.tif", "-o", "b.nll")
    assert "bytes may differ" in run.out
    assert "line 1" in nll(*ARCHIVE, "--exact", *rules("tau = 1")).err
