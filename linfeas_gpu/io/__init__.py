"""File formats, one a module. Private: use `linfeas_gpu.read`, `load` and the `save` methods."""
