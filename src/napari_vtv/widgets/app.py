"""Open napari with the Restore widget, for `vtv gui`."""

import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from PIL import Image

from ..io import files
from .inputs.provenance import READER


def launch(paths: Sequence[Path], screenshot: Path | None = None) -> None:
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise OSError("There is no display. Try: xvfb-run vtv gui --screenshot napari.png")
    for path in paths:  # a bad file is reported before a window opens
        files.read_named(path, lazy=True)
    try:
        import qtpy.QtWidgets  # noqa: F401
    except ImportError as error:
        raise OSError(f"Qt cannot be loaded ({error}). Install the [app] extra.") from error
    import napari

    from .restore import restore_widget

    viewer = napari.Viewer()
    for path in paths:
        viewer.layers.selection = viewer.open(str(path), plugin=READER)
    if not paths:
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
    viewer.window.resize(1366, 768)
    _handle_events(0.3)
    viewer.reset_view()
    if centre is not None:
        viewer.scene.camera.center, viewer.scene.camera.zoom = centre, zoom
    _handle_events(0.3)
    pixels = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(pixels[..., :3]).save(path, quality=85, subsampling=0)


def _handle_events(seconds: float) -> None:
    from qtpy.QtWidgets import QApplication

    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)
