name: napari-vtv
# With another display name, the menu and add_plugin_dock_widget would each open their own dock.
display_name: napari-vtv
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-vtv.restore
      title: Restore with total variation
      python_name: napari_vtv.widgets.restore:Restore
    - id: napari-vtv.compare
      title: Compare total variation models
      python_name: napari_vtv.widgets.compare:Compare
    - id: napari-vtv.batch
      title: Restore files with total variation
      python_name: napari_vtv.widgets.batch:Batch
    - id: napari-vtv.read
      title: Open with axes and calibration
      python_name: napari_vtv.widgets.reader:get_reader
    - id: napari-vtv.write_image
      title: Save a result with its calibration and recipe
      python_name: napari_vtv.widgets.writer:write_image
    - id: napari-vtv.write_images
      title: Save the channels of a result as one file
      python_name: napari_vtv.widgets.writer:write_images
    - id: napari-vtv.colour_edges
      title: Colour edges, with the clean image
      python_name: napari_vtv.samples:colour_edges
    - id: napari-vtv.noisy_photograph
      title: Noisy photograph
      python_name: napari_vtv.samples:noisy_photograph
    - id: napari-vtv.flat_colours
      title: Flat colours
      python_name: napari_vtv.samples:flat_colours
    - id: napari-vtv.fluorescence
      title: Fluorescence, three channels
      python_name: napari_vtv.samples:fluorescence
    - id: napari-vtv.specks
      title: Photograph with specks
      python_name: napari_vtv.samples:specks
    - id: napari-vtv.blurred_photograph
      title: Shaken photograph and its PSF
      python_name: napari_vtv.samples:blurred_photograph
    - id: napari-vtv.blurred_stack
      title: Widefield stack and its PSF
      python_name: napari_vtv.samples:blurred_stack
    - id: napari-vtv.scratched_photograph
      title: Scratched photograph and its mask
      python_name: napari_vtv.samples:scratched_photograph
    - id: napari-vtv.burst
      title: Burst of small frames
      python_name: napari_vtv.samples:burst
  readers:
    - command: napari-vtv.read
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.png", "*.jpg", "*.jpeg", "*.zarr", "*.czi", "*.nd2", "*.lif",
        "*.mrc", "*.mrcs", "*.rec", "*.lsm", "*.stk", "*.svs", "*.qptiff", "*.ome",
      ]
      accepts_directories: true
  writers:
    - command: napari-vtv.write_image
      display_name: result with recipe
      layer_types: ["image"]
      filename_extensions: [".tif", ".tiff", ".png", ".jpg", ".jpeg", ".mrc"]
    - command: napari-vtv.write_images
      display_name: channels of a result, with recipe
      layer_types: ["image{2,512}"]
      filename_extensions: [".tif", ".tiff", ".zarr"]
  widgets:
    - command: napari-vtv.restore
      display_name: Restore
    - command: napari-vtv.compare
      display_name: Compare
    - command: napari-vtv.batch
      display_name: Batch
  menus:
    napari/layers/filter:
      - command: napari-vtv.restore
      - command: napari-vtv.compare
      - command: napari-vtv.batch
  sample_data:
    - command: napari-vtv.noisy_photograph
      key: noisy_photograph
      display_name: Noisy photograph
    - command: napari-vtv.flat_colours
      key: flat_colours
      display_name: Flat colours
    - command: napari-vtv.colour_edges
      key: colour_edges
      display_name: Colour edges, with the clean image
    - command: napari-vtv.fluorescence
      key: fluorescence
      display_name: Fluorescence, three channels
    - command: napari-vtv.specks
      key: specks
      display_name: Photograph with specks
    - command: napari-vtv.blurred_photograph
      key: blurred_photograph
      display_name: Shaken photograph and its PSF
    - command: napari-vtv.blurred_stack
      key: blurred_stack
      display_name: Widefield stack and its PSF
    - command: napari-vtv.scratched_photograph
      key: scratched_photograph
      display_name: Scratched photograph and its mask
    - command: napari-vtv.burst
      key: burst
      display_name: Burst of small frames
