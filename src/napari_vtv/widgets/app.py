"""Open napari with the Restore widget, for `vtv gui`."""

import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io import files
from ..io.picture import Picture, unit_names


def launch(paths: Sequence[Path], screenshot: Path | None = None) -> None:
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise OSError("There is no display. Try: xvfb-run vtv gui --screenshot napari.png")
    pictures = [(path.name, files.read_named(path)) for path in paths]
    try:
        import qtpy.QtWidgets  # noqa: F401
    except ImportError as error:
        raise OSError(f"Qt cannot be loaded ({error}). Install the [app] extra.") from error
    import napari

    from .restore import restore_widget

    viewer = napari.Viewer()
    for name, picture in pictures:
        add_picture(viewer, name, picture)
    if not pictures:
        viewer.open_sample("napari-vtv", "noisy_photograph")
    widget = restore_widget(viewer)
    if screenshot is None:
        _handle_events(0.1)  # the dock narrows the canvas
        viewer.reset_view()
        napari.run()
        return
    press(widget, widget.run)
    photograph(viewer, screenshot)
    print(f"{widget.status.value}\nSaved {screenshot.resolve()}")
    viewer.close()


def press(widget: Any, button: Any) -> None:
    """Click a button, and wait for its work to end."""
    button.native.click()
    while widget.stop.enabled:
        _handle_events(0.05)


def photograph(viewer: Any, path: Path, centre: Any = None, zoom: float = 1.0) -> None:
    viewer.window.resize(1360, 900)
    _handle_events(0.3)
    viewer.reset_view()
    if centre is not None:
        viewer.scene.camera.center, viewer.scene.camera.zoom = centre, zoom
    _handle_events(0.3)
    viewer.screenshot(str(path), canvas_only=False, flash=False)


def _handle_events(seconds: float) -> None:
    from qtpy.QtWidgets import QApplication

    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


def add_picture(viewer: Any, name: str, picture: Picture) -> None:
    """Add a file's image with its calibration, a layer for each channel, all selected."""
    rgb = picture.size("S") in (3, 4)
    channel = next((axis for axis in ("C" if rgb else "CS") if axis in picture.axes), None)
    axes = [axis for axis in picture.axes if axis != channel and not (rgb and axis == "S")]
    length = unit_names(picture.length_unit)[1] if picture.flavour else ""
    calibrated = [axis in "ZYX" and axis in picture.steps and bool(length) for axis in axes]
    names = [
        f"{name} {n or k}"
        for k, n in enumerate(picture.channel_names or [""] * picture.size(channel or "C"))
    ]
    added = viewer.add_image(
        picture.data,
        name=names if channel and len(names) == picture.size(channel) else name,
        rgb=rgb,
        channel_axis=picture.axes.index(channel) if channel else None,
        axis_labels=[axis.lower() for axis in axes],
        scale=[
            picture.steps[a] if known else 1.0 for a, known in zip(axes, calibrated, strict=True)
        ],
        units=[length if known else "pixel" for known in calibrated],
    )
    viewer.layers.selection = added if channel else [added]
