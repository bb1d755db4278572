"""A folder of photographs from scikit-image: NASA's and SpaceX's are public domain, the cat CC0."""

import shutil
from pathlib import Path

import skimage.data
from PIL import ExifTags, Image, ImageCms

# What a general compressor finds in a JPEG is little, and depends on its version.
VARYING = [r"saved \d+ bytes \(0\.\d%\)"]


def prepare(folder):
    photos = folder / "photos"
    photos.mkdir()
    exif = Image.Exif()
    exif[ExifTags.Base.Artist] = "NASA"
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    portrait = Image.fromarray(skimage.data.astronaut()[:320, 64:384])
    portrait.save(photos / "portrait.png", exif=exif, icc_profile=profile)
    Image.fromarray(skimage.data.chelsea()[40:280, 80:400]).save(photos / "cat.tif")
    shutil.copy(Path(skimage.data.__file__).with_name("rocket.jpg"), photos)
    (photos / "captions.txt").write_text("A portrait, a cat and a rocket.\n")
