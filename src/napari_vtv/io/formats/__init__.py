"""The formats that can be written. A new one is a module here, and a row of this table."""

from . import jpeg, mrc, ome_zarr, png, tiff

FORMATS = {
    each.name: each
    for each in (tiff.OME, ome_zarr.FORMAT, tiff.PLAIN, png.FORMAT, jpeg.FORMAT, mrc.FORMAT)
}
