"""PNG files. Pillow tries five filters on every row, which for a plot on white is slower and packs no better."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_LEVEL = 3  # the last of zlib's fast levels
_RGB, _METRES = 2, 1  # the format's codes
_INCH = 0.0254


def encoded(pixels: NDArray[np.uint8], dpi: float) -> bytes:
    """`pixels` has the shape (height, width, 4), and is opaque."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), dtype=np.uint8)  # each starts with 0, for no filter
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[:, :, channel]
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, _RGB, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", round(dpi / _INCH), round(dpi / _INCH), _METRES),
        b"IDAT" + zlib.compress(rows.data, _LEVEL),
        b"IEND",
    )
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
