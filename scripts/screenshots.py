"""Take the pictures in docs/images anew, or those named. It needs a display, or xvfb-run."""

import sys
from pathlib import Path

import napari
from skimage import data, feature

from napari_vtv.widgets.app import photograph, press

IMAGES = Path(__file__).parents[1] / "docs/images"
#: For each picture: the sample, the task, the buttons to press after Run, and where to look.
TASKS = {
    "denoise": ("noisy_photograph", "denoise", "split", {"centre": (150, 230), "zoom": 3}),
    "channels": ("fluorescence", "denoise", "split profile", {}),
    "specks": ("specks", "specks", "split", {"centre": (200, 300), "zoom": 2}),
    "deblur": ("blurred_photograph", "deblur", "split", {}),
    "deconvolve": ("blurred_stack", "deconvolve", "xz split", {}),
    "inpaint": ("scratched_photograph", "inpaint", "split", {}),
    "superresolve": ("burst", "superresolve", "split", {}),
    "cartoon": (None, "cartoon", "split", {}),
    "explore": ("noisy_photograph", "denoise", "", {"centre": (150, 230), "zoom": 3}),
    "measure": ("blurred_stack", "deconvolve", "measure", {}),
}


def task(viewer, name):
    sample, kind, buttons, view = TASKS[name]
    opened = (
        viewer.open_sample("napari-vtv", sample) if sample else [viewer.add_image(data.chelsea())]
    )
    viewer.layers.selection = opened if name == "channels" else opened[-1:]
    widget = viewer.window.add_plugin_dock_widget("napari-vtv", "Restore")[1]
    widget.task.value = kind
    if kind == "deblur":
        widget.blur.value = "auto"
    press(widget, widget.run)
    if name == "explore":
        widget.regularizer.value, widget.q.value = "tv", 0.6
        press(widget, widget.run)
    for layer in viewer.layers:
        layer.visible &= not layer.name.endswith(("texture", "scratches"))
    for button in buttons.split():
        getattr(widget, button).native.click()
    if name == "measure":
        mark_two_beads(viewer)
    photograph(viewer, IMAGES / f"{name}.jpg", **view)


def mark_two_beads(viewer):
    stack = next(layer.data for layer in viewer.layers if "vtv" in layer.metadata)
    plane = int(stack.max(axis=(1, 2)).argmax())
    viewer.dims.set_current_step(0, plane)
    peaks = feature.peak_local_max(stack[plane], min_distance=5, num_peaks=2)
    viewer.layers["spots"].add([(plane, *peak) for peak in peaks])


def comparison(viewer, name):
    clean, _ = viewer.open_sample("napari-vtv", "colour_edges")
    widget = viewer.window.add_plugin_dock_widget("napari-vtv", "Compare")[1]
    widget.reference.value, widget.q.value = clean, "0.5"
    widget.regularizers.value = ["tv", "tgv"]
    press(widget, widget.run)
    widget.zoom.native.click()
    photograph(viewer, IMAGES / f"{name}.jpg")
    widget.zoom.native.click()
    photograph(viewer, IMAGES / f"{name}.jpg", viewer.scene.camera.center, viewer.scene.camera.zoom)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*TASKS, "compare"]:
        viewer = napari.Viewer()
        (task if name in TASKS else comparison)(viewer, name)
        viewer.close()
