"""The layer's own doctests need PyTorch, which the README's install leaves out."""

from importlib.util import find_spec

collect_ignore = [] if find_spec("torch") else ["linfeas_gpu/torch"]
