"""Why an object is where it is, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

import polars as pl

from restock.config import LogSettings, PolicySettings
from restock.config.units import format_duration, format_size
from restock.controller import Explanation, NodeExplanation, check_policy
from restock.logs.fields.keys import keys_of
from restock.model.plan import Reason
from restock.service.engine.decisions import BECAUSE
from restock.service.engine.engine import Engine

_WEIGHED = (Reason.DEMAND, Reason.OUTRANKED, Reason.UNEARNED)


@dataclass(frozen=True)
class NodeAnswer:
    """One node's part of an explanation: its demand for the object, and what was decided."""

    name: str
    requests_per_hour: float
    forecast_per_hour: float
    pinned: bool
    reason: str | None
    gain_ms_per_hour: float
    cost_ms_per_hour: float


@dataclass(frozen=True)
class Answer:
    """The explanation for one key, as the API returns it."""

    key: str
    known: bool
    text: list[str]
    size: int | None = None
    nodes: list[NodeAnswer] = field(default_factory=list)


def spellings(pasted: str, logs: LogSettings) -> list[str]:
    """The keys that a log might have given this URL, the most exact first."""
    text = pasted.strip().partition("#")[0]
    try:
        url = urlsplit(text if "://" in text or text.startswith("/") else f"//{text}")
    except ValueError:
        return [pasted]
    keys = [pasted, text]
    if url.path:
        rows = pl.DataFrame({"host": [url.netloc, ""], "url": url.path, "query": url.query})
        keys += keys_of(rows, logs).to_list()
    for query in (f"?{url.query}" if url.query else "", ""):
        for path in (url.path, unquote(url.path), quote(unquote(url.path), "/:@!$&'()*+,;=")):
            tail = (path or "/") + query
            starts = (f"{url.scheme or 'https'}://{url.netloc}", url.netloc, "")
            keys += [start + tail for start in starts] if url.netloc else [tail]
            keys += [tail[1:], tail.rpartition("/")[2]] if path else []
    return [key for key in dict.fromkeys([*keys, f"/{text}"]) if key]


def explain(pasted: str, engine: Engine | None, logs: LogSettings) -> Answer:
    if engine is not None:
        for key in spellings(pasted, logs):
            found = engine.controller.explain(key)
            if found.size is not None:
                text = list(_words(found, found.size, engine.controller.policy))
                return Answer(key, True, text, found.size, list(map(_figures, found.nodes)))
    unknown = "no request for it is on record. It is new, uncacheable, or long forgotten."
    return Answer(pasted, False, [f"{pasted}: {unknown}"])


def _figures(node: NodeExplanation) -> NodeAnswer:
    reason = node.reason.label if node.reason else None
    return NodeAnswer(
        node.node, node.rate, node.forecast, node.pinned, reason, node.gain, node.cost
    )


def _words(found: Explanation, size: int, policy: PolicySettings) -> Iterator[str]:
    nodes = sorted(found.nodes, key=lambda node: (not node.pinned, -node.rate))
    rate, recent, forecast = (
        _amount(sum(getattr(node, name) for node in nodes))
        for name in ("rate", "recent_rate", "forecast")
    )
    fresh = f", and stays fresh for {format_duration(found.ttl)}" if found.ttl else ""
    yield f"{found.key} is {format_size(size)}{fresh}."
    expected = f"; the plan expects {forecast}" if forecast != "0" else ""
    yield f"It gets {rate} requests an hour, and {recent} lately{expected}."
    holders = [node.node for node in nodes if node.pinned]
    if holders:
        yield f"It is pinned on {', '.join(holders)}."
    else:
        yield "It is pinned nowhere, though a node may hold it as ordinary cache."
    if not check_policy(policy).pins and not holders:
        yield f"The policy, {policy.name}, pins nothing."
        return
    for node in nodes:
        state = "pinned" if node.pinned else "not pinned"
        because = BECAUSE[node.reason] if node.reason else "no round has weighed it yet"
        line = f"{node.node}: {state}, because {because}. {_amount(node.rate)} requests an hour"
        if node.reason in _WEIGHED:
            saves = "this copy saves" if node.pinned else "a copy would save"
            line += f"; {saves} {_amount(node.gain)} ms an hour"
            line += f", against {_amount(node.cost)} for other uses of the space"
        yield line + "."


def _amount(number: float) -> str:
    if number >= 10:
        return f"{number:,.0f}"
    return f"{round(number, 4):.2g}"
