"""What is left out of the collection."""

import re
from importlib.util import find_spec

# The layer's own doctests need PyTorch, which the README's install leaves out.
collect_ignore = [] if find_spec("torch") else ["linfeas_gpu/torch"]
collect_ignore.append("tests/support")  # It has no tests, and its emulator imports CuPy.


def pytest_ignore_collect(collection_path, config):
    """A run of the CUDA tests alone opens no other file, which may import a modelling tool."""
    only_cuda = re.match(r"(gpu|emulated)\b(?!.* or )", config.option.markexpr)
    if only_cuda and collection_path.suffix == ".py":
        uses = r"def test_\w+\([^)]*\b(place|cuda|cupy|machine)\b|mark\.gpu"
        return None if re.search(uses, collection_path.read_text()) else True
    return None
