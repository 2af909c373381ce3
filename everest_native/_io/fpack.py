"""The HDUs that fpack makes: tables of compressed tiles, which stand for an image or for another table."""

import io
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .._base.errors import InputError
from .header import Header, value


def is_packed_image(header: Header) -> bool:
    return value(header, "ZIMAGE") is True


def check_not_packed_table(header: Header) -> None:
    if value(header, "ZTABLE") is True:
        raise InputError("its tables are compressed by 'fpack -table', which astropy cannot read. Run funpack on it")


def unpack_image(hdu: bytes) -> NDArray[Any]:
    """From the bytes of one whole HDU. astropy applies BSCALE, BZERO and BLANK."""
    primary = fits.PrimaryHDU().header.tostring().encode()
    try:
        with fits.open(io.BytesIO(primary + hdu)) as hdus:
            image = hdus[1].data
            return np.array(image, image.dtype.newbyteorder("="))
    except Exception as error:  # each of the codecs fails in a way of its own
        raise InputError(f"an image that fpack compressed cannot be unpacked ({error}). Download it again") from None
