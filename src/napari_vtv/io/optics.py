"""What a file says of its objective and its light. What it does not say, or says badly, is 0."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..pipeline.picture import Optics
from ..pipeline.units import in_unit
from .acquisition import MODES, PINHOLE, SAMPLE_INDEX, Acquisition, Attributes

_MEDIA = {"oil": 1.515, "water": 1.333, "waterdipping": 1.333, "glycerol": 1.47, "air": 1.0}
_IMMERSIONS = {"oil": "Oil", "water": "Water", "w": "Water", "glyc": "Glycerol", "dry": "Air"}
#: The ends of the keys under which Bio-Formats lists a maker's metadata in ImageJ's "Info".
_NA = r"LensNA|Numerical ?Aperture|ObjectiveNA"
_INDEX = r"Refracti(?:ve|on) ?Index"
_BY_CHANNEL = (
    r"Channel\|AcquisitionMode", r"Emission ?Wavelength", r"Excitation ?Wavelength", PINHOLE,
    "PinholeAiry",
)  # fmt: skip
#: Leica's Airy units are those at the wavelength of this name, whatever a channel's own is.
LEICAS_WAVELENGTH = "EmissionWavelengthForPinholeAiryCalculation"
_MODALITIES = {mode.lower(): kind for kind, mode in MODES.items()} | {
    "sweptfieldconfocal": "confocal", "slitscanconfocal": "confocal",
}  # fmt: skip
#: A pinhole outside these Airy units has been misread.
_HOLES = 0.1, 20.0
#: A laser beyond the first, in nm, excites with two photons if the emission is shorter. Beyond the
#: second it does so in any case.
_FAR_RED, _INFRARED = 680, 790
_NOT_THE_LENS = r"(?i)condens|mount|embed|sample|specimen|cover"


def from_ome(record: Acquisition) -> Optics:
    lens, settings = record.objective, record.objective_settings
    media = (lens.get("Immersion", ""), settings.get("Medium", ""))
    medium = next(filter(None, (_MEDIA.get(name.lower()) for name in media)), 0.0)
    light, lasers = (
        [in_unit(number(c.get(key)), c.get(f"{key}Unit", "nm"), "nm") for c in record.channels]
        for key in ("EmissionWavelength", "ExcitationWavelength")
    )
    modes = [channel.get("AcquisitionMode", "") for channel in record.channels]
    holes = [number(channel.get(PINHOLE)) for channel in record.channels]
    return replace(
        _by_channel(modes, light, lasers, holes),
        na=number(lens.get("LensNA")),
        index=number(settings.get("RefractiveIndex")) or medium,
        sample_index=number(settings.get(SAMPLE_INDEX)),
    )


def has_two_photons(laser: float, light: float) -> bool:
    """Whether a scanning laser excites with two photons. Both are in nm, or 0 if not known."""
    return laser > _FAR_RED and (light < laser if light else laser > _INFRARED)


def exciting(lasers: Iterable[float], light: float) -> float:
    """Return which of the lasers that are on excites a channel, or 0 if that cannot be told.

    With one photon, it is the nearest one below the emitted `light`.
    """
    lit = set(lasers)
    below = {nm for nm in lit if nm < light}
    fitting = (
        {max(below)} if below else {nm for nm in lit if not light or has_two_photons(nm, light)}
    )
    return fitting.pop() if len(fitting) == 1 else 0.0


def scanned(lasers: Iterable[float], light: float) -> Attributes:
    """Return the wavelengths and the mode of a scanned channel, from all the lasers that are on.

    If lasers of both kinds could excite it, the mode is left open.
    """
    lit = [nm for nm in lasers if has_two_photons(nm, light) or not light or nm < light]
    kinds = {"two-photon" if has_two_photons(nm, light) else "confocal" for nm in lit} or {
        "confocal"
    }
    found = {"EmissionWavelength": light}
    found |= {"ExcitationWavelength": exciting(lit, light)} if len(kinds) == 1 else {}
    mode = {"AcquisitionMode": MODES[kinds.pop()]} if len(kinds) == 1 else {}
    return {key: f"{nm:g}" for key, nm in found.items() if nm} | mode


def at_emission(airy_units: float, stated_for: float, light: float) -> float:
    """Convert a pinhole from Airy units at one wavelength to those at a channel's own."""
    return airy_units * stated_for / light if light else 0.0


def _by_channel(
    modes: Sequence[str], light: Sequence[float], lasers: Sequence[float], holes: Sequence[float]
) -> Optics:
    """Each has one value, one for each channel, or none. Makers call two photons confocal."""
    kinds = [_MODALITIES.get(mode.lower(), "") for mode in modes]
    each = np.broadcast(
        *(values or [usual] for values, usual in ((kinds, ""), (lasers, 0), (light, 0)))
    )
    kinds = [
        "two-photon" if k == "confocal" and has_two_photons(*nm) else str(k) for k, *nm in each
    ]
    holes = [round(size, 2) * (_HOLES[0] <= size <= _HOLES[1]) for size in holes]
    return Optics(
        wavelengths=tuple(light) * all(light),
        excitations=tuple(lasers) * any(lasers),
        modalities=tuple(kinds) * any(kinds),
        pinholes=tuple(holes) * any(holes),
    )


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
    modes, (light, lasers, holes, leicas) = texts[0], (list(map(number, x)) for x in texts[1:])
    if not holes and leicas and light:
        pairs = np.broadcast(leicas, light)
        holes = [
            at_emission(float(size), agreed(LEICAS_WAVELENGTH), float(nm)) for size, nm in pairs
        ]
    return replace(_by_channel(modes, light, lasers, holes), na=agreed(_NA), index=index)


def number(text: str | None) -> float:
    try:
        found = float((text or "").replace(",", "."))
    except ValueError:
        return 0.0
    return round(found, 6) if 0 < found < math.inf else 0.0
