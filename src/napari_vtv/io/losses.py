"""Name what a file held and its result cannot."""

from collections.abc import Iterator, Sequence

from ..pipeline.picture import Optics, Picture
from ..pipeline.units import is_length, is_time
from . import exif
from .acquisition import acquisitions, images_of, with_ome_axes
from .carried import left_behind
from .formats.protocol import Format, Holds
from .photos import dots_an_inch

#: Programs write these numbers of dots an inch when they know of none.
_SCREENS = 72, 96


def losses(pictures: Sequence[Picture], kind: Format) -> list[str]:
    found = (
        name
        for picture in pictures
        for holds in [kind.holds(picture, pictures)]
        for name, lost in (
            *((name, True) for name in left_behind(picture, holds.homes)),
            *_of_photo(picture, holds),
            *_of_values(picture, holds, kind),
            *_of_calibration(picture, holds),
            *_of_records(picture, holds),
        )
        if lost
    )
    return list(dict.fromkeys(found))


def _of_photo(picture: Picture, holds: Holds) -> Iterator[tuple[str, bool]]:
    photo = picture.extras.get("photo", {})
    tags = photo.get("exif", b"")
    yield "EXIF", len(tags) > holds.exif_bytes
    if holds.exif_as_tags and 0 < len(tags) <= holds.exif_bytes:
        yield from ((f"EXIF's {name}", True) for name in exif.beyond_tiff(tags))
    yield "XMP", len(photo.get("xmp", b"")) > holds.xmp_bytes
    yield "the colour profile", "icc_profile" in photo and not holds.colour_profile


def _of_values(picture: Picture, holds: Holds, kind: Format) -> Iterator[tuple[str, bool]]:
    yield "which channel is alpha", picture.alpha and not holds.which_is_alpha
    inverted = picture.white_is_zero and not holds.white_is_zero
    yield "its numbers, which are inverted so that zero stays white", inverted and kind.photograph
    yield "that zero is shown as white", inverted and not kind.photograph
    if picture.no_data is not None:
        yield f"that {picture.no_data:g} means no data", not holds.no_data


def _of_calibration(picture: Picture, holds: Holds) -> Iterator[tuple[str, bool]]:
    steps, photo = picture.steps, holds.most_dots is not None
    dots, unit = dots_an_inch(picture), picture.length_unit
    too_fine = holds.most_dots is not None and max(dots, default=0) > holds.most_dots
    yield (
        "the pixel size",
        photo and "X" in steps and not picture.printed and (too_fine or not dots),
    )
    printed = picture.printed and is_length(unit) and round(max(dots, default=72)) not in _SCREENS
    yield "the resolution for printing", printed and not holds.print_size
    yield "the time step", "T" in steps and not holds.time_step
    yield "the pyramid", not holds.pyramid and bool(picture.extras.get("levels"))
    yield (
        "the origin",
        not holds.origin
        and any(abs(place) > steps.get(axis, 1.0) * 8 for axis, place in picture.origin.items()),
    )
    lengths = [unit] * ("X" in steps) + [
        u for a, (_, u) in picture.other_steps.items() if a in "ZYX"
    ]
    for each in () if holds.any_length else lengths:
        known = is_length(each) or each in ("", "pixel", "pixels", "reference frame")
        yield f"the unit {each!r}", not known
    untimed = not holds.any_time and "T" in steps and not is_time(picture.time_unit)
    yield "the time step, whose unit is not known", untimed
    if not holds.unnamed_axes:
        for old, new in zip(picture.axes, with_ome_axes(picture).axes, strict=True):
            yield f"that an axis has no name (it is written as {new})", old != new


def _of_records(picture: Picture, holds: Holds) -> Iterator[tuple[str, bool]]:
    records, held = acquisitions(picture), holds.records
    written = [record for _, record in images_of(with_ome_axes(picture))] if held else []
    merged = len(records) > picture.size("R")
    yield "what each series had of its own", merged and any(r.name or r.planes for r in records)
    planes = any(record.planes for record in written)
    yield "time stamps and stage positions", any(r.planes for r in records) and not planes
    yield "the objective", any(r.objective for r in records) and not held
    labelled = (r.date or r.description or r.stage_label for r in records)
    yield "the image's date, description and stage position", any(labelled) and not held
    yield "the image's name", any(r.name for r in records) and not (held or holds.plate)
    stated = picture.optics != Optics() and not (held or "imagej" in holds.homes)
    yield "the optics", stated
    channels = any(any(r.channels) for r in records)
    yield "the channels' names, colours and wavelengths", channels and not holds.channels
    yield "the labels", any(r.labels for r in records) and not holds.labels
    yield "the plate's layout", bool(picture.extras.get("layout")) and not holds.plate
    moved = not holds.origin_and_stage and any(picture.origin.values())
    yield "the origin", moved and any(r.stage_label for r in records)
