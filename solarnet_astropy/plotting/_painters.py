"""Drawing on several cores, in processes, as matplotlib cannot use threads.

They are started by module name: multiprocessing would run the user's own script again in each.
"""

import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self

from ._files import blank_figure, encoded
from ._picture import Picture


class Painters:
    """A pool of processes that turn pictures into image files. It grows when all are busy."""

    def __init__(self, ready: int) -> None:
        """Start some at once, so that they load matplotlib while the first file is read."""
        self._all: list[subprocess.Popen[bytes]] = []
        self._spare = [self._started() for _ in range(ready)]

    def _started(self) -> "subprocess.Popen[bytes]":
        # The child must import this very package, and nothing from the current folder.
        code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.serve()"
        paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._all.append(process)
        return process

    def _borrowed(self) -> "subprocess.Popen[bytes]":
        with suppress(IndexError):
            return self._spare.pop()
        return self._started()

    def __call__(self, picture: Picture, title: str, kind: str) -> bytes:
        process = self._borrowed()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump((picture, title, kind), process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ChildProcessError("the process that was drawing it has died") from None
        self._spare.append(process)
        if isinstance(answer, Exception):
            raise answer
        return bytes(answer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._all:
            process.kill()
            with suppress(OSError), process:  # leaving it closes its pipes and waits
                pass


def serve() -> None:
    """Answer each picture on the standard input with its image file, until that ends."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    blank_figure((1, 1)).add_subplot().figure.canvas.draw()
    while True:
        task = pickle.load(sys.stdin.buffer)
        try:
            pickle.dump(encoded(*task), answers)
        except Exception as error:
            pickle.dump(RuntimeError(f"{type(error).__name__}: {error}"), answers)
        answers.flush()
