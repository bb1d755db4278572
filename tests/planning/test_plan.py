"""A plan is judged by the real run that follows it."""

import json
import os
from html.parser import HTMLParser
from pathlib import Path

import nibabel
import numpy as np
import pytest
from astropy.io import fits

import nll_jax

# The docs promise estimates within this share of the real size.
PROMISED = 0.1
# They promise the noise within this share.
PROMISED_OF_NOISE = 0.25


def field(shape=(60, 80), noise=2.0, seed=0, swing=200):
    y, x = np.indices(shape)[-2:]
    return (
        500
        + swing * np.sin(x / 9) * np.cos(y / 7)
        + np.random.default_rng(seed).normal(0, noise, shape)
    )


def save(name, samples):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    np.save(name, samples)


def real_bytes(source, **options):
    report = nll_jax.archive(source, "packed/", force=True, **options)
    assert report.ok and not report.warning
    return report.summary["output_bytes"]


def test_the_ladder_tells_what_each_bound_gives(nll):
    save("a.npy", samples := field().astype("f4"))
    (array,) = nll_jax.plan("a.npy").groups[0].arrays
    assert array.range == (samples.min(), samples.max())
    assert array.noise == pytest.approx(2, rel=PROMISED_OF_NOISE) and array.suggested in (0.5, 1)
    assert len(array.ladder) == 7 and array.unstable.tau == array.suggested
    for rung in array.ladder[::3]:
        assert rung.bytes == pytest.approx(real_bytes("a.npy", tau=rung.tau), rel=PROMISED)
        nll_jax.restore("packed/a.npy.nll", "back.npy", force=True)
        errors = np.load("back.npy").astype(float) - samples
        # The whole array was coded, so the two differ only in the order of their sums.
        assert rung.rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-12)


@pytest.mark.slow
def test_a_sample_stands_for_an_uneven_array(nll, monkeypatch):
    monkeypatch.setattr("nll_jax.planning.run._ARRAY_SET_SAMPLES", 2**17)
    samples = field((1024, 768), noise=np.linspace(1, 30, 768)).astype("u2")
    samples[:400] = 0
    save("a.npy", samples)
    (array,) = nll_jax.plan("a.npy").groups[0].arrays
    assert array.is_sampled
    assert array.ladder[2].bytes == pytest.approx(
        real_bytes("a.npy", tau=array.ladder[2].tau), rel=PROMISED
    )


@pytest.fixture
def study(nll):
    for number in range(5):
        image = nibabel.Nifti1Image(field(noise=11, seed=number).astype("i2"), np.eye(4))
        image.header.set_slope_inter(0.5, -100)
        os.makedirs(f"in/sub-{number}")
        nibabel.save(image, f"in/sub-{number}/t1.nii")
    save("in/sub-0/t1_mask.npy", (field() > 500).astype("u1"))
    save("in/smooth1.npy", field(noise=0).astype("f4"))
    save("in/smooth2.npy", field(noise=30).astype("u2"))
    names = {"FLUX": 0.1, "WAVELENGTH": 0.1, "<b>SKY[1]": 5}
    units = [fits.ImageHDU(field(noise=n).astype("f4"), name=name) for name, n in names.items()]
    units[0].header["BUNIT"] = "<script>"
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto('in/"a" b.fits')
    Path("in/notes.txt").write_text("text " * 99)


@pytest.mark.slow
def test_the_rules_give_each_array_its_planned_bound(nll, study):
    plan = nll_jax.plan("in", write_rules="rules.toml")
    arrays = {(g.name, a.name): a for g in plan.groups for a in g.arrays}
    scans = arrays["sub-*/t*.nii", None]
    assert scans.noise == pytest.approx(5.5, rel=PROMISED_OF_NOISE) and scans.suggested == 2
    assert arrays["in/smooth1.npy", None].suggested is None
    said = repr(plan)
    assert "no noise to find" in said and "WAVELENGTH will stay exact" in said and "5 files" in said
    found = {
        (os.path.basename(file["input"]), array["name"]): array["physical_tau"] or array["tau"]
        for file in nll_jax.archive("in", "packed", rules="rules.toml", dry_run=True).files
        for array in file["arrays"]
    }
    assert {key: tau for key, tau in found.items() if tau} == {
        ("t1.nii", None): 2,
        ("smooth2.npy", None): 10,
        ('"a" b.fits', "FLUX"): arrays['in/"a" b.fits', "FLUX"].suggested,
        ('"a" b.fits', "<B>SKY[1]"): 2,
    }
    assert plan.bytes == pytest.approx(real_bytes("in", rules="rules.toml"), rel=PROMISED)
    assert "--force" in nll("plan", "in", "--write-rules", "rules.toml").err


@pytest.mark.slow
@pytest.mark.parametrize("target", [("--ratio", 6), ("--size", "15 kB")])
def test_a_target_is_reached_without_overshooting(nll, study, target):
    run = nll("plan", "in", *target, "--write-rules", "rules.toml", "--json")
    wanted = run.report["summary"]["target_bytes"]
    assert (
        run.status == 0 and (1 - PROMISED) * wanted < real_bytes("in", rules="rules.toml") <= wanted
    )


@pytest.mark.slow
def test_a_netcdf_file_is_planned_for_repack(nll):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset("a.nc", "w") as file:
        for name, length in zip("tyx", shape := (4, 120, 160), strict=True):
            file.createDimension(name, length)
            file.createVariable(name, "f4", name)[:] = np.arange(length)
        packed = file.createVariable("t2m", "i2", tuple("tyx"), fill_value=-999)
        packed.setncatts({"scale_factor": 0.02, "add_offset": 500.0, "units": "K"})
        packed[:] = np.ma.masked_greater(samples := field(shape), 650)
        file.createGroup("deep").createVariable("t2m", "f4", tuple("tyx"))[:] = field(shape, 30)
    plan = nll_jax.plan("a.nc", write_rules="rules.toml")
    outer, inner = sorted(plan.groups[0].arrays, key=lambda array: array.noise)
    assert (outer.name, outer.units, inner.name, inner.suggested) == ("t2m", "K", "deep/t2m", 10)
    # The values are packed in steps of 0.02, and the greatest that is unmasked lies a little below
    # 650.
    assert outer.range == pytest.approx((samples.min(), 650), abs=0.1)
    assert "t, y, x will stay exact: each is a coordinate" in repr(plan)
    report = nll_jax.repack("a.nc", "b.nc", rules="rules.toml")
    assert report.ok and plan.bytes == pytest.approx(os.path.getsize("b.nc"), rel=PROMISED)
    with netcdf.Dataset("b.nc") as file:
        assert [file[array.name].nll_tau for array in (outer, inner)] == [outer.suggested, 10]


def test_a_quiet_file_gets_its_own_bound_and_a_guess_survives_the_rules(nll, monkeypatch):
    for number, noise in enumerate((50, 45, 3)):
        save(f"in/B{number}.npy", field((40, 40), noise, number).astype("u2"))
    plan = nll_jax.plan("in", write_rules="rules.toml")
    assert [(g.files, g.arrays[0].suggested) for g in plan.groups] == [(1, 1), (2, 20)]
    # As a file that the plan did not open may be.
    save("in/B2.npy", (field((40, 40)) // 150).astype("u2"))
    report = nll_jax.archive("in", "packed", rules="rules.toml", dry_run=True)
    assert [file["arrays"][0]["tau"] for file in report.files] == [20, 20, 0]


def test_a_target_may_need_no_loss_or_be_out_of_reach(nll):
    save("a.npy", field().astype("u2"))
    assert nll_jax.plan("a.npy", ratio=1.5).groups[0].arrays[0].chosen == 0
    run = nll("plan", "a.npy", "--size", 20, "--write-rules", "rules.toml")
    assert run.status == 1 and "no bounds reach" in run.err and not os.path.exists("rules.toml")


def test_a_pointwise_bound_is_offered_where_values_span_decades(nll):
    save("rain.npy", np.exp(field(swing=400, noise=9) / 60).astype("f4"))
    save("heat.npy", field().astype("f4"))
    heat, rain = (nll_jax.plan(name).groups[0].arrays[0] for name in ("heat.npy", "rain.npy"))
    assert not heat.pointwise
    assert rain.pointwise[0.05].bytes == pytest.approx(
        real_bytes("rain.npy", pointwise=0.05), rel=PROMISED
    )


@pytest.mark.slow
def test_many_files_are_sampled(nll, monkeypatch):
    monkeypatch.setattr("nll_jax.planning.run._MOST_FILES", 6)
    for number in range(40):
        save(f"in/{number % 3}/{number}.npy", field((20, 20 + number), 9, number).astype("u2"))
    (group,) = (plan := nll_jax.plan("in", write_rules="rules.toml")).groups
    assert (group.files, group.globs, group.arrays[0].is_sampled) == (40, ["*/*.npy"], True)
    assert plan.bytes == pytest.approx(real_bytes("in", rules="rules.toml"), rel=PROMISED)


def test_the_page_stands_alone_and_names_stay_text(nll, study):
    class Tags(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            assert dict(attributes).get("src", "data:").startswith("data:")

    plan, tags = nll_jax.plan('in/"a" b.fits', html="plan.html"), []
    Tags().feed(Path("plan.html").read_text("utf-8"))
    assert (tags.count("table"), tags.count("svg"), tags.count("img")) == (2, 2, 2 * 6 * 2)
    tags.clear(), Tags().feed(plan._repr_html_())
    assert {"table", "svg"} <= set(tags) and not {"script", "b"} & set(tags)


@pytest.mark.parametrize(
    "samples",
    [
        np.full((9, 9), np.nan),
        np.zeros(5, "u1"),
        np.ones((3, 1, 1), bool),
        field((1, 99)) * 1e305,
        field() * 1e-320,
    ],
)
def test_odd_arrays_get_a_plan_in_plain_json(nll, samples):
    save("a.npy", samples)
    run = nll("plan", "a.npy", "--json", "--html", "a.html")
    assert (run.status, run.err) == (0, "")
    assert json.loads(run.out, parse_constant=pytest.fail)["groups"][0]["arrays"][0]["ladder"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--size", "big"), "50GB"),
        (("--ratio", 0), "from 1 up"),
        (("--html", "a.npy", "-f"), "is an input"),
        (("b.npy",), "b.npy"),
    ],
)
def test_a_wrong_argument_is_named(nll, flags, cause):
    save("a.npy", field((9, 9)))
    run = nll("plan", "a.npy", *flags)
    assert run.status == 1 and cause in run.err
