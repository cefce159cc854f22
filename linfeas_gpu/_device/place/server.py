"""The program of a child process. `child.py` starts it, and it imports nothing of this package."""

import functools
import os
import pickle
import queue
import runpy
import sys
import threading
from typing import Any


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Libraries print banners.
    sys.path[:] = pickle.load(sys.stdin.buffer)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    functions_of = functools.cache(runpy.run_path)

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent has gone, so any work is in vain.

    def reply(kind: str, item: Any = None) -> None:
        replies.write(pickle.dumps((kind, item)))
        replies.flush()

    import numpy  # noqa: F401  Otherwise two threads would import it at once.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        path, name, arguments = requests.get()
        try:
            function = functions_of(path)[name]
            reply("started")
            for item in function(*arguments):
                reply("item", item)
            reply("done")
        except Exception as error:
            reply("failed", f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main()
