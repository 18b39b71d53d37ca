"""An OME-TIFF whose planes lie in several files, and whose description may lie in yet another."""

from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import tifffile

from . import ome_xml
from .limits import UnreadableError, check_planes
from .names import COMPANION, is_tiff


def described_in(path: Path) -> tuple[Path, str]:
    """Return the file that holds the OME-XML of a TIFF or companion, and that XML or nothing."""
    if (xml := _xml(path)) and "BinaryOnly" in xml:
        link = ome_xml.images_in(xml)[0].find("{*}BinaryOnly")
        if link is not None and (other := path.parent / link.get("MetadataFile", "")).is_file():
            return other, _xml(other)
    return path, xml


def _xml(path: Path) -> str:
    if not is_tiff(path):
        # The parser finds the encoding by itself.
        return ome_xml.text_of(path.read_bytes())
    with tifffile.TiffFile(path, is_mmstack=False, is_scanimage=False, is_lsm=False) as tiff:
        return (tiff.ome_metadata or "") if tiff.pages else ""


def linked(root: Element, holder: Path) -> list[Path]:
    """Return the other files from which the XML in `holder` takes planes."""
    links = {link.get("FileName", ""): link.text for link in root.findall(".//{*}UUID")}
    if len(links) == 1 and is_tiff(holder):
        return []
    # A file that has been renamed still knows itself by its UUID.
    names = [name for name, uuid in links.items() if name and uuid != root.get("UUID")]
    return [p for name in names if (p := (holder.parent / name).resolve()) != holder.resolve()]


def parts_of(path: Path) -> set[Path]:
    """Return the other files of the set that a file belongs to. A damaged file has none."""
    if is_tiff(path) or path.name.lower().endswith(COMPANION):
        with suppress(Exception):
            holder, xml = described_in(path)
            parts = {holder.resolve(), *linked(ome_xml.images_in(xml)[0], holder)}
            return parts - {path.resolve()}
    return set()


def entry(path: Path) -> tuple[Path, str | None]:
    """Check a TIFF or companion, and return the TIFF to open, with any XML that it lacks."""
    holder, xml = described_in(path)
    if not xml:
        return path, None
    root, images = ome_xml.images_in(xml)
    parts = linked(root, holder)
    if absent := sorted(part.name for part in parts if not part.exists()):
        raise UnreadableError(
            f"it is one of several files, and {', '.join(absent[:5])} is missing."
        )
    size = sum(part.stat().st_size for part in (holder, *parts))
    check_planes(sum(map(_planes_claimed, images)), size)
    if is_tiff(holder):
        return holder, None
    if not parts:
        raise UnreadableError("it names no TIFF file that holds its planes.")
    return parts[0], xml


def _planes_claimed(image: Any) -> int:
    pixels = image.find("{*}Pixels")
    t, z, c = (int(pixels.get(f"Size{axis}", 1)) for axis in "TZC")
    runs = pixels.findall("{*}TiffData")
    counts = (int(run.get(key, 0)) for run in runs for key in ("PlaneCount", "NumPlanes"))
    # The channels may be the samples of one plane.
    return max(t * z * max(c // 4, 1), *counts, 0)
