"""PNG and JPEG.

`Picture.extras["photo"]` holds any of `icc_profile`, `exif`, `xmp` and `dpi`.
"""

import io
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageCms

from .. import watch
from ..pipeline.picture import Picture
from ..pipeline.units import ratio
from . import exif, jpeg, png, xmp
from .appearance import INDICES, for_printing, upright
from .carried import carrying
from .limits import UnreadableError, check_claim

#: Deflate cannot pass 1032 to 1, and a JPEG spends at least a bit on 64 pixels.
_MOST_COMPRESSION = 1100


def read(path: Path) -> Picture:
    content, deep = path.read_bytes(), False
    if content.startswith(png.SIGNATURE) and len(content) > 25:
        width, height, bits = struct.unpack_from(">IIB", content, 16)
        check_claim(path, (height, width), bits, _MOST_COMPRESSION)
        list(png.chunks(content))  # which tells a file that is cut short
        deep = bits == 16  # Pillow would drop the low byte of colour
    try:
        image = Image.open(io.BytesIO(content), formats=["PNG", "JPEG"])
    except Image.DecompressionBombError as error:
        raise UnreadableError(
            "its header claims more pixels than a PNG or JPEG can be read with."
        ) from error
    most = _MOST_COMPRESSION / (1 if image.format == "PNG" else 8)
    check_claim(path, image.size[::-1], 1, most)
    if image.format == "PNG" and getattr(image, "n_frames", 1) > 1:
        watch.warn("Only the first frame of this animation is taken.")
    tags, inks = image.getexif(), image.mode == "CMYK"
    orientation = tags.get(ExifTags.Base.Orientation, 1)
    found = {name: image.info.get(name) for name in ("icc_profile", "dpi")}
    found["xmp"], stale = xmp.upright(image.info.get("xmp"), orientation != 1)
    found["exif"] = exif.upright(tags)
    # Only now, since Pillow 11.1 cannot write EXIF whose thumbnail has been asked for.
    stale += ["the thumbnail"] * bool(tags.get_ifd(ExifTags.IFD.IFD1))
    if image.format == "PNG":
        items, unread = png.held_by(content, bool(found["icc_profile"]))
    else:
        items, unread = jpeg.held_by(image, content)
    stale += [INDICES] * (image.mode == "P")
    data = imagecodecs.png_decode(content) if deep else _values(image)
    extras = {name: value for name, value in found.items() if value}
    if inks:
        extras.pop("icc_profile", None)
    if orientation in (5, 6, 7, 8) and "dpi" in extras:
        extras["dpi"] = extras["dpi"][::-1]
    picture = Picture(
        data,
        "YXS"[: data.ndim],
        alpha=data.ndim == 3 and data.shape[2] in (2, 4),
        as_shown=inks,
        extras={"photo": extras},
    )
    picture = carrying(upright(picture, orientation), items, [*stale, *unread])
    steps = {
        a: 1 / float(dots) for a, dots in zip("XY", extras.get("dpi", ()), strict=False) if dots
    }
    if len(steps) == 2 and not for_printing(steps, "in"):
        picture = replace(picture, steps={a: s * 25400 for a, s in steps.items()}, length_unit="µm")
    return picture


def _values(image: Any) -> Any:
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        inks, screen = ImageCms.ImageCmsProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
        image = ImageCms.profileToProfile(image, inks, screen, outputMode="RGB") or image
    grey = image.mode in ("1", "L", "LA")
    return np.asarray(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))


def dots_an_inch(picture: Picture) -> tuple[float, ...]:
    """Return the resolution along x and y, or nothing."""
    if {"X", "Y"} <= set(picture.steps) and (inches := ratio(picture.length_unit, "in")):
        return tuple(1 / (picture.steps[axis] * inches) for axis in "XY")
    return tuple(map(float, picture.extras.get("photo", {}).get("dpi", ())))


def check(picture: Picture, dtype: Any, ending: str, types: tuple[str, ...], alpha: bool) -> None:
    """Raise unless a picture is one plane, of one of these types, and has no alpha to lose."""
    plane = all(picture.size(axis) == 1 for axis in picture.axes if axis not in "YXS")
    if np.dtype(dtype).name not in types or not plane or (picture.alpha and not alpha):
        raise UnreadableError(
            f"a {ending} file cannot hold {np.dtype(dtype).name} with axes {picture.axes}"
            f"{' and alpha' if picture.alpha else ''}. Write a .tif instead."
        )


def plane_of(picture: Picture) -> tuple[Any, dict[str, Any]]:
    """Return the pixels as a writer takes them, and what `extras["photo"]` is to hold."""
    others = "".join(axis for axis in picture.axes if axis not in "YXS")
    data = np.ascontiguousarray(picture.arranged(others + "YXS")[(0,) * len(others)])
    data = np.iinfo(data.dtype).max - data if picture.white_is_zero else data
    photo = picture.extras.get("photo", {}) | {"dpi": dots_an_inch(picture)}
    return data[..., 0] if data.shape[2] == 1 else data, photo
