"""What a file says of its objective and its light. What it does not say, or says badly, is 0."""

import math
import re
from collections.abc import Sequence
from typing import Any

from ..pipeline.picture import Optics
from ..pipeline.units import in_unit
from .acquisition import Acquisition, Attributes

_MEDIA = {"oil": 1.515, "water": 1.333, "waterdipping": 1.333, "glycerol": 1.47, "air": 1.0}
_IMMERSIONS = {"oil": "Oil", "water": "Water", "w": "Water", "glyc": "Glycerol", "dry": "Air"}
#: The ends of the keys under which Bio-Formats lists a maker's metadata in ImageJ's "Info".
_NA = r"LensNA|Numerical ?Aperture|ObjectiveNA"
_INDEX = r"Refracti(?:ve|on) ?Index"
_BY_CHANNEL = (
    r"Channel\|AcquisitionMode", r"Emission ?Wavelength", r"Excitation ?Wavelength",
    r"PinholeSizeAiry|PinholeAiry",
)  # fmt: skip
_MODALITIES = {
    "widefield": "widefield", "laserscanningconfocalmicroscopy": "confocal",
    "spinningdiskconfocal": "spinning-disc", "multiphotonmicroscopy": "two-photon",
    "spim": "light-sheet",
}  # fmt: skip
#: No real pinhole is narrower than so many µm. One outside these Airy units has been misread.
_SMALLEST_HOLE, _HOLES = 5.0, (0.1, 20.0)
_INFRARED = 750  # nm
_NOT_THE_LENS = r"(?i)condens|mount|embed|sample|specimen|cover"


def from_ome(record: Acquisition) -> Optics:
    lens, settings = record.objective, record.objective_settings
    media = (lens.get("Immersion", ""), settings.get("Medium", ""))
    medium = next(filter(None, (_MEDIA.get(name.lower()) for name in media)), 0.0)
    light, laser = (
        [in_unit(number(c.get(key)), c.get(f"{key}Unit", "nm"), "nm") for c in record.channels]
        for key in ("EmissionWavelength", "ExcitationWavelength")
    )
    na, index = number(lens.get("LensNA")), number(settings.get("RefractiveIndex")) or medium
    zoom = number(lens.get("NominalMagnification"))
    pinholes = record.airy_units or [
        _airy_units(channel, nm, na, zoom)
        for channel, nm in zip(record.channels, light, strict=True)
    ]
    modes = [channel.get("AcquisitionMode", "") for channel in record.channels]
    return Optics(
        na, index, tuple(light) if all(light) else (), 0.0, *_by_channel(laser, modes, pinholes)
    )


def _airy_units(channel: Attributes, nanometres: float, na: float, magnification: float) -> float:
    """OME does not say where a pinhole is measured: in the specimen, or behind the objective.

    A scan head may magnify further, so the second is the most that it can be.
    """
    size = in_unit(number(channel.get("PinholeSize")), channel.get("PinholeSizeUnit", "µm"), "µm")
    if not (size and nanometres and na):
        return 0.0
    airy = 1.22e-3 * nanometres / na
    return size / airy if size < _SMALLEST_HOLE else size / airy / (magnification or math.inf)


def _by_channel(
    lasers: Sequence[float], modes: Sequence[str], pinholes: Sequence[float]
) -> list[Any]:
    """Return the last fields of `Optics`. Makers call two photons confocal, but for the laser."""
    kinds = [_MODALITIES.get(mode.lower(), "") for mode in modes]
    if len(lasers) == len(kinds):
        pairs = zip(kinds, lasers, strict=True)
        kinds = ["two-photon" if k == "confocal" and nm > _INFRARED else k for k, nm in pairs]
    holes = [round(size, 2) * (_HOLES[0] <= size <= _HOLES[1]) for size in pinholes]
    return [tuple(each) if any(each) else () for each in (lasers, kinds, holes)]


def objective_named(name: str) -> Attributes:
    """Return what a name such as "Plan-Apochromat 63x/1.40 Oil" says, as OME would."""
    lens = {"Model": " ".join(name.split())} if name.strip() else {}
    if match := re.search(r"([1-9]\d*(?:\.\d+)?) ?x ?/ ?([01][.,]\d*[1-9]\d*|1[.,]0+)", name):
        lens |= {"NominalMagnification": match[1], "LensNA": match[2].replace(",", ".")}
    words = set(name.lower().split())
    return lens | next(({"Immersion": x} for word, x in _IMMERSIONS.items() if word in words), {})


def from_imagej(info: Any, channels: int) -> Optics:
    lines = "\n".join(x for x in str(info).splitlines() if not re.search(_NOT_THE_LENS, x))

    def values(key: str) -> list[str]:
        return re.findall(rf"(?im)(?:{key})(?: #\d+)? *[=:] *(\S+)", lines)

    def agreed(key: str) -> float:
        numbers = {number(text) for text in values(key)} - {0.0}
        return numbers.pop() if len(numbers) == 1 else 0.0

    media = {_MEDIA.get(name.lower(), 0.0) for name in values("Immersion")}
    index = agreed(_INDEX) or (media.pop() if len(media) == 1 else 0.0)
    texts = [each if len(each := values(key)) in (1, channels) else [] for key in _BY_CHANNEL]
    modes, (light, laser, holes) = texts[0], (list(map(number, each)) for each in texts[1:])
    rest = _by_channel(laser, modes, holes)
    return Optics(agreed(_NA), index, tuple(light) if all(light) else (), 0.0, *rest)


def number(text: str | None) -> float:
    try:
        found = float((text or "").replace(",", "."))
    except ValueError:
        return 0.0
    return round(found, 6) if 0 < found < math.inf else 0.0
