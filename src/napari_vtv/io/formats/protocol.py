"""What the rest of the program asks of a format that it can write."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...pipeline.picture import Picture


@dataclass(frozen=True, kw_only=True)
class Holds:
    """What a file keeps of a picture. `losses` names whatever else the picture has."""

    #: The places that it has for what a file of its kind held. See `carried.Item`.
    homes: tuple[str, ...] = ()
    exif_bytes: float = math.inf
    xmp_bytes: float = math.inf
    #: Whether EXIF's first directory is merged with a TIFF's, and loses what does not fit there.
    exif_as_tags: bool = False
    colour_profile: bool = True
    which_is_alpha: bool = True
    white_is_zero: bool = False
    no_data: bool = False
    time_step: bool = True
    print_size: bool = True
    #: If it has a pixel size only as a resolution: the most dots an inch.
    most_dots: float | None = None
    pyramid: bool = True
    origin: bool = True
    #: Whether it can name a unit of length, or of time, that is not a known one.
    any_length: bool = True
    any_time: bool = True
    unnamed_axes: bool = True
    #: The objective, time stamps and stage positions, as OME records them.
    records: bool = False
    #: Whether it has an origin and a stage label side by side.
    origin_and_stage: bool = True
    channels: bool = False
    labels: bool = False
    plate: bool = False


@dataclass(frozen=True, kw_only=True)
class Format:
    """Its module imports no large library until it writes, since the command's help lists it."""

    name: str
    endings: tuple[str, ...]
    write: Callable[[Path, Sequence[Picture]], None]
    #: Raises, before any work, unless a picture like this one can be written in this type.
    check: Callable[[Picture, Any], None]
    #: For one of the pictures that are written together.
    holds: Callable[[Picture, Sequence[Picture]], Holds]
    #: Whether one file can hold images of different shapes.
    several: bool = False
    #: Whether it takes just one plane, of integers.
    photograph: bool = False
    #: Whether tiles can be written in any order, as they are finished.
    in_any_order: bool = False
