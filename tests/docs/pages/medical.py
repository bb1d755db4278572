"""A made-up CT study of a head, and a made-up MR volume with its mask."""

import nibabel
import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

from tests.docs.made_up import head, landscape, noise


def hounsfield_units(slices, size):
    tissue = head(slices, size)
    texture = 3 * landscape(tissue.shape, 1, 2) * (tissue == 3)
    return np.array([-1000, 40, 900, 35, 8])[tissue] + texture + 5 * noise(tissue.shape, 2)


def _write_slice(path, number, values):
    image = Dataset()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    image.SOPClassUID, image.Modality = uid.CTImageStorage, "CT"
    for name in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(image, name, uid.generate_uid(entropy_srcs=[name]))
    image.PatientName, image.InstanceNumber = "PHANTOM", number
    image.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL"]
    image.ImagePositionPatient = [-96, -96, 5 * number]
    image.ImageOrientationPatient, image.PixelSpacing = [1, 0, 0, 0, 1, 0], [1, 1]
    image.RescaleSlope, image.RescaleIntercept, image.RescaleType = 1, -1024, "HU"
    image.set_pixel_data(np.rint(values + 1024).clip(0).astype(np.uint16), "MONOCHROME2", 12)
    image.SOPInstanceUID = uid.generate_uid(entropy_srcs=[str(number)])
    image.save_as(path, enforce_file_format=True)


def prepare(folder):
    (folder / "study").mkdir()
    for number, values in enumerate(hounsfield_units(3, 192), 1):
        _write_slice(folder / f"study/IM{number}.dcm", number, values)
    (folder / "study/report.txt").write_text("A phantom, with nothing to report.\n")

    (folder / "anat").mkdir()
    tissue = head(12, 96).T
    signal = np.array([0, 900, 150, 600, 250])[tissue] * (1 + 0.05 * landscape(tissue.shape, 3, 2))
    volume = np.hypot(signal + 12 * noise(tissue.shape, 4), 12 * noise(tissue.shape, 5))
    affine = np.diag([2.0, 2.0, 4.0, 1.0])
    scan = nibabel.Nifti1Image(np.rint(4 * volume).astype(np.int16), affine)
    scan.header.set_slope_inter(0.25, 0)
    scan.to_filename(folder / "anat/T1w.nii.gz")
    mask = nibabel.Nifti1Image((tissue >= 3).astype(np.uint8), affine)
    mask.to_filename(folder / "anat/brain_mask.nii.gz")
