"""Runs `nll` on one image at several tau, and prints each size and error beside PNG's size."""

import json
import shutil
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

import imagecodecs

from nll_jax.files import read_pages, writing
from nll_jax.text import printable

TAUS = (0, 1, 2, 4)


def nll(command: str, *arguments: object) -> dict:
    """Runs a subcommand on one file and returns its report. A failure ends the demo."""
    line = [sys.executable, "-m", "nll_jax.cli", command, "--json", *map(str, arguments)]
    finished = subprocess.run(line, stdout=subprocess.PIPE)
    report = json.loads(finished.stdout)["files"][0] if finished.stdout else {}
    # The demo is about samples, and a camera's JPEG often has data that only --archive keeps.
    if finished.returncode and not report.get("error", "").startswith("metadata is lost"):
        sys.exit(finished.returncode)
    return report


def baseline(image: Path) -> tuple[str, int]:
    """The size of the samples as a PNG at its highest level or, if PNG cannot hold them, raw."""
    pages = read_pages(image)
    if writing.refusal(pages, "png"):
        return "raw", sum(page.samples.nbytes for page in pages)
    samples = pages[0].samples
    if samples.dtype == bool or samples.size < 2**12:
        return "PNG", len(writing.write_pages(pages, "png"))
    return "PNG", len(imagecodecs.png_encode(samples.copy(order="C"), level=9))


def main() -> None:
    # scikit-image's astronaut: NASA's portrait of Eileen Collins, in the public domain.
    # From version 0.27 on, it lies in a package beside skimage.
    packages = Path(str(resources.files("skimage"))).parent
    packaged = packages.glob("*skimage*/data/astronaut.png")
    image = Path(sys.argv[1]) if sys.argv[1:] else min(packaged)
    print(printable(image.name))
    with tempfile.TemporaryDirectory() as folder:
        # Where it lies, an image stays exact if a file beside it holds its checksum, as one of
        # scikit-image's does.
        copy = Path(folder, "original", image.name)
        copy.parent.mkdir()
        shutil.copyfile(image, copy)
        for tau in TAUS:
            path = Path(folder, f"tau{tau}.nll")
            encoded = nll("encode", copy, "-o", path, "--tau", tau)
            checked = nll("verify", path, copy)
            if tau == TAUS[0]:
                name, reference = baseline(image)
                print(f"\n{'':8}{'bytes':>12}{f'of {name}':>9}{'largest error':>15}{'PSNR':>10}")
                print(f"{name:8}{reference:12,}{1:9.0%}{0:15}")
            size = encoded["output_bytes"]
            psnr = "" if checked["psnr"] is None else f"{checked['psnr']:7.1f} dB"
            row = f"tau {tau:<4}{size:12,}{size / reference:9.0%}{checked['max_error']:15}{psnr}"
            print(row, flush=True)
    print("\nEach file was decoded and compared with the image. To compress your own:")
    print(f"  {Path(sys.executable).with_name('nll')} encode photo.png --tau 2")


if __name__ == "__main__":
    main()
