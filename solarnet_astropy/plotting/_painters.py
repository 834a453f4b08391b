"""Drawing on several cores. matplotlib cannot use threads for that, so these are processes.

They are started by module name: multiprocessing would run the user's own script again in each.
"""

import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

from ._drawing import Picture
from ._files import encoded


class Painters:
    """Gives each thread that calls it a process of its own."""

    def __init__(self) -> None:
        self._own, self._all = threading.local(), list[subprocess.Popen[bytes]]()

    def _process(self) -> "subprocess.Popen[bytes]":
        if getattr(self._own, "process", None) is None or self._own.process.poll() is not None:
            # The same package as ours, and nothing from the current folder.
            code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.serve()"
            paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
            self._own.process = subprocess.Popen(
                [sys.executable, "-P", "-c", code, *paths],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            self._all.append(self._own.process)
        return self._own.process

    def __call__(self, picture: Picture, title: str, kind: str) -> bytes:
        process = self._process()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump((picture, title, kind), process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ChildProcessError("the process that was drawing it has died") from None
        if isinstance(answer, Exception):
            raise answer
        return bytes(answer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._all:
            process.kill()
            with suppress(OSError), process:  # which closes its pipes and waits
                pass


def serve() -> None:
    """Answer each picture on the standard input with its image file, until that ends."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        task = pickle.load(sys.stdin.buffer)
        try:
            pickle.dump(encoded(*task), answers)
        except Exception as error:
            pickle.dump(RuntimeError(f"{type(error).__name__}: {error}"), answers)
        answers.flush()
