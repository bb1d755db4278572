"""Adds the golden archives that are missing: python tests/golden/archives.py

`archive/restored.json` has the SHA-256 of what each restores, where no compressor has a say in
that. `archive/samples.json` has, for the others, that of the samples in the restored file.
"""

import gzip
import hashlib
import json
import os
import tempfile
import zlib
from pathlib import Path
from unittest import mock

import h5py
import imagecodecs
import mrcfile
import netCDF4
import nibabel
import numpy as np
import png
import pydicom
import skimage.data
import tifffile
from astropy.io import fits
from PIL import Image

from nll_jax.cli.main import main as nll

READERS = {
    ".dcm": lambda path: pydicom.dcmread(path).pixel_array,
    ".gz": lambda path: nibabel.load(path).get_fdata(),
    ".png": Image.open,
    ".tif": tifffile.imread,
}


def samples_digest(path):
    return hashlib.sha256(np.ascontiguousarray(READERS[path.suffix](path), "<f8")).hexdigest()


def write_dicom(name, samples, syntax=None):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID = pydicom.uid.CTImageStorage, "2.25.7"
    dataset.set_pixel_data(samples, "MONOCHROME2", 12, generate_instance_uid=False)
    if syntax:
        dataset.compress(syntax, generate_instance_uid=False)
    dataset.save_as(name, enforce_file_format=True)


def write_sources():
    """In the current folder. A name that starts with "coded" is compressed anew when restored."""
    photo = skimage.data.astronaut()[90:122, 190:231]
    grey, bands = photo[..., 0], np.moveaxis(photo, 2, 0)
    deep = (grey.astype("i4") * 90 - 13000 + photo[..., 2] % 89).clip(0, 4095).astype("u2")
    pair = np.stack([deep, deep[::-1]])
    Path("empty").touch()
    Path("text.txt").write_bytes(b"".join(b"line %d\n" % n**2 for n in range(400)))
    Path("two-pieces.bin").write_bytes(b"golden\n" * 600_000 + photo.tobytes()[:99])
    Path("link").symlink_to("text.txt")
    Image.fromarray(photo).save("backwards-padded.bmp")
    Image.fromarray(np.tile(grey, (3, 3)) > 150).save("packed.pbm")
    np.save("fortran.npy", np.asfortranarray(bands / 7, ">f4"))
    tifffile.imwrite("planar-tiles.tif", bands, photometric="rgb", planarconfig=2, tile=(16, 16))
    tifffile.imwrite("twelve-bits.tif", deep, bitspersample=12, rowsperstrip=9)
    write_dicom("frames.dcm", pair)
    units = [fits.PrimaryHDU(deep.astype("i2") - 7), fits.ImageHDU(bands.astype("f4") ** 0.5)]
    units[0].data[:3] = units[0].header["BLANK"] = -999
    fits.HDUList(units).writeto("pages-nodata.fits", checksum=True)
    mrcfile.write("stack.mrc", bands.astype("i2"))
    nibabel.save(nibabel.Nifti1Image(photo, np.eye(4)), "coded.nii.gz")
    Image.fromarray(photo).save("coded.png", compress_level=0)
    tifffile.imwrite("coded.tif", pair, compression="lzw", predictor=2, tile=(32, 32))
    write_dicom("coded-rle.dcm", pair, pydicom.uid.RLELossless)
    write_dicom("coded-ls.dcm", deep, pydicom.uid.JPEGLSLossless)
    write_deflated_sources(photo, deep)


def write_deflated_sources(photo, deep):
    """Their archives give the very bytes back, and all but the last by a recipe."""
    scan = nibabel.Nifti1Image(photo, np.eye(4)).to_bytes()
    Path("rebuilt-members.nii.gz").write_bytes(
        gzip.compress(scan[:3000]) + gzip.compress(scan[3000:])
    )
    Image.fromarray(photo).save("rebuilt-filters.png", compress_level=1)
    with open("rebuilt-passes.png", "wb") as out:
        options = {"interlace": True, "compression": 0, "chunk_limit": 100}
        png.Writer(41, 32, greyscale=True, bitdepth=4, **options).write(out, (deep >> 8).tolist())
    tifffile.imwrite(
        "rebuilt-strips.tif", deep.astype(">u2"), compression="zlib", predictor=2, rowsperstrip=9
    )
    padded = np.pad(deep, ((0, 0), (0, 23)), constant_values=77).astype("f4")
    tiles = (
        zlib.compress(imagecodecs.floatpred_encode(padded[:, x : x + 32].copy()), 1)
        for x in (0, 32)
    )
    form = {"shape": deep.shape, "dtype": "f4", "tile": (32, 32)}
    tifffile.imwrite("rebuilt-tiles.tif", tiles, compression="zlib", predictor=3, **form)
    with h5py.File("rebuilt-chunks.h5", "w") as file:
        options = {"compression": "gzip", "shuffle": True, "fletcher32": True, "fillvalue": 9}
        file.create_dataset("deflated", data=np.stack([deep] * 3), chunks=(2, 20, 30), **options)
        file.create_dataset("plain", data=photo.T.astype(">i2"), chunks=(2, 30, 30))
    with netCDF4.Dataset("rebuilt-records.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, length in {"time": None, "y": 41, "x": 32}.items():
            file.createDimension(name, length)
        for name, dtype in (("a", "i2"), ("b", "f4")):
            file.createVariable(name, dtype, ("time", "y", "x"))[:] = photo.T


def main(folder):
    folder.mkdir(exist_ok=True)
    write_sources()
    for name in sorted(os.listdir()):
        if (target := folder / f"{name}.nll").exists():
            continue
        os.utime(name, (1e9, 1e9), follow_symlinks=False)
        Path("in").mkdir()
        os.rename(name, f"in/{name}")
        flags = ["--model", "predictive", "--tau", "0" if name.endswith((".bmp", ".mrc")) else "2"]
        flags = [*flags[:2], "--exact"] if name.startswith("rebuilt") else flags
        with mock.patch("nll_jax.codec.classic_choice.records_smaller_than", return_value=None):
            assert not nll(["encode", "--archive", "in", "-o", "out", *flags])
        assert not nll(["verify", f"out/{name}.nll", "in"])
        assert not nll(["decode", f"out/{name}.nll", "-o", "back/"])
        target.write_bytes(Path(f"out/{name}.nll").read_bytes())
        os.rename("in", f"done-{name}")
        back = Path("back", name)
        index = folder / ("samples.json" if name.startswith("coded") else "restored.json")
        digests = json.loads(index.read_text()) if index.exists() else {}
        digests[target.name] = digest(back)
        index.write_text(json.dumps(digests, indent=1, sort_keys=True) + "\n")


def digest(path):
    if path.name.startswith("coded"):
        return samples_digest(path)
    content = os.fsencode(os.readlink(path)) if path.is_symlink() else path.read_bytes()
    return hashlib.sha256(content).hexdigest()


if __name__ == "__main__":
    golden = Path(__file__).resolve().parent / "archive"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(golden)
