"""Files of each kind, written with other libraries or by hand, and checks of what we write."""

import struct
import zlib

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from ome_zarr_models import open_ome_zarr
from ome_zarr_models.v05.bioformats2raw import BioFormats2Raw

from napari_vtv.cli import main


def through(source, name, *options):
    """With so large a lam, the pixels come back as they were."""
    target = source.with_name(name)
    assert main(["restore", str(source), "-o", str(target), "--lam", "1e9", *options]) == 0
    return target


def valid_ome(path):
    """Return the metadata, once they have passed OME's schema, and each series."""
    with tifffile.TiffFile(path) as tiff:
        xml, arrays = tiff.ome_metadata, [series.asarray() for series in tiff.series]
    ome_types.validate_xml(xml.encode())
    return ome_types.from_xml(xml), arrays


def valid_zarr(path):
    """Return a group's attributes, once it has passed ome-zarr-models."""
    group = zarr.open_group(path, mode="r")
    collection = "bioformats2raw.layout" in group.attrs["ome"]  # which its opener does not try
    (BioFormats2Raw.from_zarr if collection else open_ome_zarr)(group)
    return group.attrs["ome"]


def axes(**units):
    kinds = {"t": "time", "c": "channel"}
    return [
        {"name": name, "type": kinds.get(name, "space")} | ({"unit": unit} if unit else {})
        for name, unit in units.items()
    ]


def ngff(group, values, listed, scale=None, translation=None, levels=1):
    """Write OME-Zarr 0.4."""
    datasets, scale = [], np.array(scale or [1.0] * values.ndim, float)
    for level in range(levels):
        group.create_array(str(level), data=values[..., :: 2**level, :: 2**level])
        steps = [*scale[:-2], *(scale[-2:] * 2**level)]
        moves = [{"type": "scale", "scale": list(map(float, steps))}]
        moves += [{"type": "translation", "translation": translation}] * bool(translation)
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    group.attrs["multiscales"] = [{"version": "0.4", "axes": listed, "datasets": datasets}]
    return group


def with_chunks(png, **chunks):
    framed = (
        struct.pack(">I", len(body))
        + (whole := name.encode() + body)
        + zlib.crc32(whole).to_bytes(4)
        for name, body in chunks.items()
    )
    return png[:33] + b"".join(framed) + png[33:]


def czi(path, scenes):
    """`scenes` are (z, c, y, x)."""
    czi = pytest.importorskip("pylibCZIrw.czi")  # Zeiss has no build for the newest Pythons
    with czi.create_czi(str(path)) as file:
        for scene, values in enumerate(scenes):
            for z, c in np.ndindex(values.shape[:2]):
                file.write(values[z, c], (500 * scene, 0), {"Z": z, "C": c}, scene=scene)
        names = dict(enumerate(["DAPI", "<GFP>"][: scenes[0].shape[1]]))
        file.write_metadata(channel_names=names, scale_x=1e-7, scale_y=1e-7, scale_z=4e-7)
    return path


def mrc(path, volume):
    import mrcfile

    with mrcfile.new(path, volume) as file:
        file.voxel_size = 1.5, 1.5, 3.0
    return path


def lif(path, stacks, stated="", parts="", turns=""):
    """`stacks` are (z, c, y, x) of uint8, with voxels of 0.5 by 0.1 by 0.1 µm.

    The settings get the attributes `stated` and the elements `parts`, and `turns` follow.
    """
    elements, blocks = "", b""
    for number, values in enumerate(stacks):
        nz, nc, ny, nx = values.shape
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" Min="0" Max="255" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="{lut}" IsLUTInverted="0" '
            f'BytesInc="{c * ny * nx}" BitInc="0"/>'
            for c, lut in enumerate(["Green", "Red"][:nc])
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{k}" NumberOfElements="{n}" Origin="0" '
            f'Length="{(n - 1) * step}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for k, n, step, stride in (
                (1, nx, 1e-7, 1),
                (2, ny, 1e-7, nx),
                (3, nz, 5e-7, nc * ny * nx),
            )
        )
        elements += (
            f'<Element Name="Series {number}" UniqueID="{number}"><Data><Image><ImageDescription>'
            f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
            '</ImageDescription><Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition '
            'NumericalAperture="1.3" RefractionIndex="1.46" ObjectiveName="HC 63x/1.30 GLYC" '
            f"{stated}>{parts}</ATLConfocalSettingDefinition>{turns}"
            f'</Attachment></Image></Data><Memory Size="{values.size}" '
            f'MemoryBlockID="Block{number}"/><Children/></Element>'
        )
        name = f"Block{number}".encode("utf-16-le")
        blocks += struct.pack("<IIBQBI", 0x70, 14 + len(name), 42, values.size, 42, len(name) // 2)
        blocks += name + values.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="file" UniqueID="f"><Data/>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, 5 + len(xml), 42, len(xml) // 2) + xml + blocks)
    return path
