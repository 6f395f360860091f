"""What operators changed while the service ran: the policy, its history, shadows and the pause.

Tuned values lie on top of the settings file. When the file changes a setting between two runs,
the file wins for that setting, since it is the later change.
"""

import re
import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace
from pydantic import ValidationError

from restock.config import PolicySettings
from restock.config.loading import describe
from restock.controller import check_policy
from restock.errors import InputError
from restock.service import logger
from restock.support.files import write_whole

VERSION = 1
MAX_HISTORY = 100
MAX_SHADOWS = 4
Values = dict[str, Any]


class Conflict(InputError):
    """The error for an edit that was based on a policy that has since changed."""


class Missing(InputError):
    """The error for a shadow that does not exist, or an undo with nothing to undo."""


class NotStored(InputError):
    """The error for an edit that was not made, because the state folder cannot be written."""


class Change(msgspec.Struct, frozen=True):
    """One entry in the history of edits to the policy."""

    revision: int
    time: float
    action: str
    before: Values
    after: Values
    undoable: bool


class ShadowSettings(msgspec.Struct, frozen=True):
    """A shadow: the active policy with these changes, on this share of the sampled keys."""

    changes: Values
    share: float


class TuningState(msgspec.Struct, frozen=True):
    """All that operators have changed, as it is stored on disk and on Kafka."""

    version: int = VERSION
    revision: int = 0
    file: Values = {}
    """The policy that the settings gave when this was stored."""
    tuned: Values = {}
    history: list[Change] = []
    shadows: dict[str, ShadowSettings] = {}
    paused: bool = False
    edits: int = 0
    """How many edits operators have made. Of two copies of the state, the later has more."""


class Current(NamedTuple):
    """The tuning state, together with the policy that results from it."""

    state: TuningState
    policy: PolicySettings

    @property
    def etag(self) -> str:
        content = sha256(self.policy.model_dump_json().encode()).hexdigest()[:8]
        return f'"{self.state.revision}-{content}"'


def changed(policy: PolicySettings, changes: Mapping[str, Any]) -> PolicySettings:
    """The policy with these changes, checked as a whole."""
    try:
        result = PolicySettings.model_validate({**policy.model_dump(), **changes})
    except ValidationError as error:
        raise InputError(describe(error)) from None
    check_policy(result)
    return result


class Tuning:
    """The live settings, which any thread may read or edit.

    An edit is on disk before `current` shows it.
    """

    def __init__(self, policy: PolicySettings, file: Path | None) -> None:
        check_policy(policy)
        self._base = policy
        self._file = file
        self._lock = threading.RLock()
        self.current = Current(TuningState(file=_values(policy)), policy)
        self._offered: TuningState | None = None
        if file is not None and file.exists():
            try:
                self._resume(stored := decode(file.read_bytes()))
            except (OSError, InputError) as error:
                raise InputError(f"{file}: {error}; move it away") from None
            if self.current.state != stored:
                with suppress(NotStored):  # it follows from the two files, and can be redone
                    _write(file, self.current.state)

    def catch_up(self, copy: TuningState | None) -> None:
        """Adopt this state or the one on disk, whichever is later, unless the present one is later
        still.
        """
        with self._lock:
            copies = [copy] if copy else []
            if self._file is not None:
                with suppress(OSError, InputError):  # another controller may share it
                    copies.append(decode(self._file.read_bytes()))
            latest, before = max(copies, key=lambda each: each.edits, default=None), self.current
            if latest is None or latest.edits < before.state.edits:
                return
            if latest in (self._offered, before.state):
                return
            self._offered = latest
            try:
                self._resume(latest)
            except InputError as error:
                logger.warn("tuning dropped: it does not fit the settings", cause=str(error))
                state = replace(before.state, edits=latest.edits + 1, paused=latest.paused)
                self.current = Current(state, before.policy)

    def tune(self, changes: Values, etag: str | None, nodes: Collection[str]) -> Current:
        """Change these settings. A null value returns a setting to what the settings file says."""
        with self._lock:
            self._check(etag)
            return self._adopt(self._proposed(changes, nodes), "tune")

    def undo(self, etag: str | None) -> Current:
        with self._lock:
            self._check(etag)
            state, policy = self.current
            last = next((each for each in reversed(state.history) if each.undoable), None)
            if last is None:
                raise Missing("there is no change to undo")
            history = [
                replace(each, undoable=False) if each is last else each for each in state.history
            ]
            action = f"undo {last.revision}"
            return self._adopt(changed(policy, last.before), action, False, history=history)

    def shadow(self, name: str, changes: Values, share: float, nodes: Collection[str]) -> Current:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}", name):
            raise InputError("a shadow's name is up to 40 letters, digits, dots and dashes")
        if not 0.001 <= share <= 1:
            raise InputError("a shadow's share is from 0.001 to 1")
        with self._lock:
            state, policy = self.current
            proposed = _values(self._proposed(changes, nodes))
            if proposed == _values(policy):
                raise InputError("that is the active policy; give the shadow a setting to change")
            shadows = {
                **state.shadows,
                name: ShadowSettings({key: proposed[key] for key in changes}, share),
            }
            if len(shadows) > MAX_SHADOWS:
                raise InputError(f"at most {MAX_SHADOWS} shadows run at once; drop one first")
            return self._store(replace(state, shadows=shadows), policy)

    def drop(self, name: str) -> Current:
        with self._lock:
            state, policy = self.current
            return self._store(replace(state, shadows=self._shadows_without(name)), policy)

    def promote(self, name: str, etag: str | None) -> Current:
        with self._lock:
            self._check(etag)
            state, policy = self.current
            others = self._shadows_without(name)
            promoted = changed(policy, state.shadows[name].changes)
            return self._adopt(promoted, f"promote {name}", shadows=others)

    def pause(self, paused: bool) -> Current:
        with self._lock:
            return self._store(replace(self.current.state, paused=paused), self.current.policy)

    def _check(self, etag: str | None) -> None:
        if etag not in (None, "*") and self.current.etag not in str(etag):
            raise Conflict("someone else changed the policy meanwhile; look at it and try again")

    def _proposed(self, changes: Values, nodes: Collection[str]) -> PolicySettings:
        state, policy = self.current
        given = {key: state.file.get(key) if new is None else new for key, new in changes.items()}
        proposed = changed(policy, given)
        if unknown := sorted({*proposed.drain} - {*policy.drain, *nodes}):
            raise InputError(f"drain: the fleet has no node {unknown[0]!r}")
        return proposed

    def _shadows_without(self, name: str) -> dict[str, ShadowSettings]:
        shadows = dict(self.current.state.shadows)
        if shadows.pop(name, None) is None:
            raise Missing(f"there is no shadow {name!r}; `restock status` lists them")
        return shadows

    def _adopt(
        self,
        policy: PolicySettings,
        action: str,
        undoable: bool = True,
        edit: bool = True,
        **also: Any,
    ) -> Current:
        state = replace(self.current.state, **also)
        old, new = _values(self.current.policy), _values(policy)
        after = {key: value for key, value in new.items() if value != old[key]}
        if after:
            before = {key: old[key] for key in after}
            change = Change(state.revision + 1, time.time(), action, before, after, undoable)
            history = [*state.history, change][-MAX_HISTORY:]
            state = replace(state, revision=change.revision, history=history)
        tuned = {key: value for key, value in new.items() if value != state.file[key]}
        shadows = {name: each for name, each in state.shadows.items() if _fits(name, each, policy)}
        current = self._store(replace(state, tuned=tuned, shadows=shadows), policy, edit)
        if after:
            logger.info("policy changed", revision=state.revision, action=action, to=after)
        return current

    def _store(self, state: TuningState, policy: PolicySettings, edit: bool = True) -> Current:
        if edit and state != self.current.state:
            state = replace(state, edits=state.edits + 1)
            if self._file is not None:
                _write(self._file, state)
        self.current = Current(state, policy)
        return self.current

    def _resume(self, state: TuningState) -> None:
        now = _values(self._base)
        kept = {key: new for key, new in state.tuned.items() if state.file.get(key) == now.get(key)}
        policy = changed(self._base, kept)
        self.current = Current(state, changed(self._base, state.file | state.tuned))
        if tuned := self._adopt(policy, "settings file", edit=False, file=now).state.tuned:
            logger.info("tuned settings override the file", tuned=tuned)


def decode(content: bytes) -> TuningState:
    try:
        if msgspec.json.decode(content, type=_Header).version > VERSION:
            raise InputError("a newer restock wrote it")
        return msgspec.json.decode(content, type=TuningState)
    except ValueError as error:
        raise InputError(str(error)) from None


class _Header(msgspec.Struct):
    """The part of a stored state that says which format the rest has."""

    version: int


def _values(policy: PolicySettings) -> Values:
    return policy.model_dump(mode="json")


def _fits(name: str, candidate: ShadowSettings, policy: PolicySettings) -> bool:
    try:
        changed(policy, candidate.changes)
    except InputError as error:
        logger.warn("shadow dropped: it does not fit the policy", shadow=name, cause=str(error))
        return False
    return True


def _write(file: Path, state: TuningState) -> None:
    try:
        write_whole(file, msgspec.json.format(msgspec.json.encode(state)))
    except OSError as error:
        raise NotStored(f"{file}: {error.strerror}; nothing changed. Check state_dir") from None
