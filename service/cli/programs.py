"""Evaluates trials by running the user's program: on this machine, and without a shell."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import IO, Any

from kovan.client import Trial
from kovan.client._local import Result, failure
from kovan.inputs.errors import InvalidInputError, quoted

_TAIL_BYTES = 65_536
_EXPECTED = (
    'its last line must be like {"value": 1.5, "constraints": [-2]}, or {"values": {"cost": 1, …}}'
)
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
# Not the end of a word, a time, a date, a fraction or a number with a comma in it.
_LAST_NUMBER = re.compile(
    r"(?:^|[\s=(\[]|(?<!\d)[:,;])"
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity))[%)\].]*$",
    re.IGNORECASE | re.ASCII,
)


class Command:
    """Words in which `{name}` stands for a variable. Other braces are left as they are."""

    def __init__(self, words: Sequence[str], names: Sequence[str]) -> None:
        self.words = words
        known = "|".join(re.escape(name) for name in [*names, "trial"])
        self.places = re.compile(rf"\{{({known})((?:\[[0-9]+\])*)\}}")
        if self.places.search(words[0]) or shutil.which(words[0]) is None:
            here = f"; if it is in this folder, write ./{words[0]}" * ("/" not in words[0])
            raise InvalidInputError(f"there is no program {quoted(words[0])} that can be run{here}")
        used = {found[1] for word in words for found in self.places.finditer(word)}
        for name in names:
            if name not in used:
                raise InvalidInputError(f"the command does not use the variable {{{name}}}")

    def for_trial(self, trial: Trial) -> list[str]:
        """A vector alone in a word becomes a word for each element. The word of a variable that
        is not in the trial is left out, with the flag before it."""
        values = {"trial": trial["id"]} | trial["variables"]
        words: list[str] = []
        for before, word in zip(["", *self.words], self.words, strict=False):
            alone = self.places.fullmatch(word)
            if any(found[1] not in values for found in self.places.finditer(word)):
                if alone and re.fullmatch(r"--?[A-Za-z][\w.-]*", before):
                    words.pop()
            elif alone:
                words += _texts(alone, values)
            else:
                words.append(self.places.sub(lambda found: ",".join(_texts(found, values)), word))
        return words


def _texts(place: re.Match[str], values: Mapping[str, Any]) -> list[str]:
    def flat(value: Any) -> Iterator[str]:
        if isinstance(value, list):
            for each in value:
                yield from flat(each)
        else:
            yield value if isinstance(value, str) else json.dumps(value)

    value = values[place[1]]
    for index in map(int, re.findall("[0-9]+", place[2])):
        if not (isinstance(value, list) and index < len(value)):
            raise InvalidInputError(f"the command has {place[0]}, but there is no such element")
        value = value[index]
    return [*flat(value)]


def result_in(line: str) -> dict[str, Any]:
    """From the last line that a program printed. Raises `ValueError` with what is wrong."""
    if not line.startswith("{"):
        if not (found := _LAST_NUMBER.search(line[-200:].replace("−", "-"))):
            raise ValueError(f"its last line does not end in a number: {quoted(line)}")
        return {"value": _finite(float(re.sub("[dD]", "e", found[1])))}
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        raise ValueError(f"its last line is not valid JSON: {quoted(line)}") from None
    if not isinstance(fields.get("constraints", []), list):
        raise ValueError(_EXPECTED)
    result: dict[str, Any] = {}
    if "value" in fields:
        result["value"] = _finite(fields.pop("value"))
    elif isinstance(fields.get("values"), dict):
        result["values"] = {name: _finite(each) for name, each in fields.pop("values").items()}
    else:
        raise ValueError(_EXPECTED)
    result["constraints"] = [_finite(each) for each in fields.pop("constraints", [])]
    # What JSON or the service could not hold must not cost the trial its value.
    notes = json.dumps(fields["notes"] if fields.keys() == {"notes"} else fields)
    kept = json.loads(notes, parse_constant=str)
    fits = isinstance(kept, dict) and len(notes) < 9000 and "\\ud" not in notes
    return result | {"notes": (kept if fits else {"text": notes[:2000]}) or None}


def _finite(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1.7e308:
        raise ValueError(f"it gave {quoted(value)}, which is not a finite number")
    return value


class Program:
    def __init__(self, command: Command, timeout: float | None) -> None:
        self.command, self.timeout = command, timeout
        self._running: set[subprocess.Popen[bytes]] = set()
        self._stopped, self._lock = False, threading.Lock()

    def evaluate(self, trial: Trial) -> Result:
        # Files, not pipes: it may print without end, or leave a child that holds them open.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            fault = self._run(self.command.for_trial(trial), output, errors)
            line, complaint = _last_line(output), _last_line(errors)
        if fault:
            return failure(trial, f"{fault}: {complaint}" if complaint else fault)
        try:
            return {"id": trial["id"]} | result_in(line)
        except ValueError as error:
            return failure(trial, str(error) if line else "it printed nothing")

    def _run(self, words: list[str], output: IO[bytes], errors: IO[bytes]) -> str | None:
        """Returns what went wrong."""
        with self._lock:
            if self._stopped:
                raise CancelledError
            try:
                # A session of its own, so that a time-out ends its children too.
                process = subprocess.Popen(
                    words,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                raise InvalidInputError(f"cannot run {words[0]}: {error.strerror}") from None
            self._running.add(process)
        try:
            code, late = process.wait(self.timeout), False
        except subprocess.TimeoutExpired:
            _kill(process)
            code, late = process.wait(), True
        with self._lock:
            self._running.discard(process)
            if self._stopped and code:
                raise CancelledError  # It is no fault of the point's.
        if late:
            return f"it took longer than {self.timeout:g} s"
        if code < 0:
            return f"it was ended by a signal ({signal.strsignal(-code)})"
        return f"it ended with code {code}" if code else None

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for process in self._running:
                _kill(process)


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    text = _COLOURS.sub("", file.read().decode("utf-8-sig", errors="replace"))
    return re.split("[\r\n]", text.rstrip())[-1].strip()
