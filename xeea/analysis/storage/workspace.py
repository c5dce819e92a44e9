"""A folder that the client and the workers share while a save runs."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from xeea.errors import listening, warn
from xeea.execution.locations import Location
from xeea.execution.running import active_client, run


class NotSharedError(OSError):
    """The workers and the client see different files."""

    @classmethod
    def of(cls, folder: Location, symptom: str) -> "NotSharedError":
        return cls(
            f"{symptom}, so the workers do not share {folder} with the client. Save to a file "
            "system or a bucket that all of them can read and write."
        )


def _answer(folder: Location, word: str) -> str | None:
    """The name of the file with which this process answers, if it can."""
    name = os.urandom(8).hex()
    try:
        if (folder / "call").read() != word.encode():
            return None
        folder.write({name: word.encode()})
    except OSError:
        return None
    return name


def check_shared(folder: Location, silent_for: float) -> None:
    """Before any work: each worker must read what the client wrote, and the other way round."""
    probe, word, answers = folder / "probe", os.urandom(8).hex(), []
    probe.make_folder()
    probe.write({"call": word.encode()})
    ask, key = partial(_answer, probe, word), f"probe-{word}"
    try:  # as a task first, since an adaptive cluster starts workers only for those
        run("Starting", {key: (ask,)}, [key], silent_for + 2, lambda _, name: answers.append(name))
        if client := active_client():
            replies = client.run(ask, on_error="ignore")  # a worker may be leaving
            answers += replies.values()
        if not set(answers) <= set(probe.sizes()):
            raise NotSharedError.of(folder, "A test file did not get from one to the other")
    finally:
        probe.remove()


@contextmanager
def keeping_warnings(folder: Location) -> Iterator[None]:
    """Those of tasks outlive an interruption, and are given again when their work is reused."""
    notes = folder / "warnings"
    for name in sorted(notes.sizes()):
        warn((notes / name).read().decode())

    def keep(message: str) -> None:
        notes.make_folder()
        notes.write({hashlib.sha256(message.encode()).hexdigest()[:16]: message.encode()})

    with listening(keep):
        yield
