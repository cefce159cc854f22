"""The step rules, written against the array API. Private: import them from `linfeas_gpu`."""
