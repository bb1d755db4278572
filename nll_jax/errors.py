"""Every refusal the package makes."""


class NllError(ValueError):
    """An input was refused; the message names the cause."""


class FormatError(NllError):
    """The bytes are not a file that this version can read."""


class DamagedFileError(FormatError):
    """The file is truncated, or a checksum does not match."""


class WrongModelError(NllError):
    """The file was written with another model."""


class LimitError(NllError):
    """The image is past one of the limits, which the caller may raise."""
