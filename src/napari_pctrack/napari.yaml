name: napari-pctrack
display_name: pcTrack
categories: ["Measurement", "Image Processing"]
contributions:
  commands:
    - id: napari-pctrack.dock
      title: Track spots
      python_name: napari_pctrack.gui.dock:Dock
    - id: napari-pctrack.read
      title: Open a movie, tracks or a project
      python_name: napari_pctrack.gui.hooks:get_reader
    - id: napari-pctrack.write
      title: Save tracks
      python_name: napari_pctrack.gui.hooks:write_track_file
    - id: napari-pctrack.vesicles
      title: Open the sample of vesicles
      python_name: napari_pctrack.gui.hooks:vesicles
    - id: napari-pctrack.receptors
      title: Open the sample of crowded receptors
      python_name: napari_pctrack.gui.hooks:receptors
    - id: napari-pctrack.volume
      title: Open the 3D sample
      python_name: napari_pctrack.gui.hooks:volume
  widgets:
    - command: napari-pctrack.dock
      display_name: Track spots
  readers:
    - command: napari-pctrack.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.lsm", "*.stk", "*.nd2", "*.czi", "*.lif", "*.zarr",
         "*.ims", "*.nd", "*.csv", "*.xml", "*.geff", "*.pctrack"]
  writers:
    - command: napari-pctrack.write
      display_name: tracks as CSV, TrackMate XML or GEFF
      layer_types: ["tracks"]
      filename_extensions: [".csv", ".xml", ".geff"]
  sample_data:
    - command: napari-pctrack.vesicles
      key: vesicles
      display_name: Vesicles
    - command: napari-pctrack.receptors
      key: receptors
      display_name: Crowded receptors
    - command: napari-pctrack.volume
      key: volume
      display_name: Spots in a volume (3D)
