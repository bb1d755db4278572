"""TIFF and BigTIFF, and the directories that EXIF shares with them."""
