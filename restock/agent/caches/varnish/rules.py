"""The operator's VCL: whether restock is safe beside it, and what restock must do differently."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_TEXT = re.compile(r'"""[\s\S]*?"""|\{"[\s\S]*?"\}|"[^"\n]*"|/\*[\s\S]*?\*/|(?:#|//).*')
_SUBROUTINE = re.compile(r"\bsub\s+([\w-]+)\s*\{")
_LISTENER = re.compile(r"\b(?:server\.ip|local\.\w+|proxy\.\w+)\b")
_CONNECTION = re.compile(r"\b(?:(?:client|server|local|remote)\.ip|client\.identity|proxy\.\w+)\b")


@dataclass
class VclRules:
    """What was found in the subroutines that are not restock's."""

    refusals: list[str] = field(default_factory=list)
    counts_restarts: bool = False
    """It restarts requests and tests `req.restarts`, so restock must not restart any."""
    counts_retries: bool = False
    """It tests `bereq.retries`, so restock must not retry a fetch that then goes to the origin."""
    tests_the_listener: bool = False
    """Its `vcl_recv` asks how the user connected, so a fill would be taken for another kind."""
    own_hash: bool = True
    """It may hash on more than the host and the URL, so only a ban is sure to reach every copy."""


def rules_of(vcl: str) -> VclRules:
    """`vcl` is the text of all the files."""
    subroutines: dict[str, str] = {}
    for name, body in _subroutines(_TEXT.sub(" ", vcl)):
        if not name.startswith("restock_") and not re.search("restock_|X-Restock-", body):
            subroutines[name] = subroutines.get(name, "") + body
    code = "".join(subroutines.values())
    rules = VclRules(
        counts_restarts="req.restarts" in code and bool(re.search(r"return\s*\(\s*restart", code)),
        counts_retries="bereq.retries" in code,
        tests_the_listener=bool(_LISTENER.search(_with_its_calls("vcl_recv", subroutines, set()))),
        own_hash="hash_data" in code,
    )
    if rules.counts_restarts and rules.counts_retries:
        rules.refusals.append(
            "it tests both req.restarts and bereq.retries, and going from a peer to the origin "
            "would change one of them; keep one of those counts in a header instead"
        )
    for name in ("vcl_backend_fetch", "vcl_backend_response", "vcl_backend_error"):
        if found := _CONNECTION.search(_with_its_calls(name, subroutines, set())):
            rules.refusals.append(
                f"{name} uses {found[0]}, which on a peer is not the user's; "
                "copy it to a request header in vcl_recv, and use that"
            )
    return rules


def _subroutines(code: str) -> Iterator[tuple[str, str]]:
    for start in _SUBROUTINE.finditer(code):
        depth = 1
        for brace in re.compile("[{}]").finditer(code, start.end()):
            depth += 1 if brace[0] == "{" else -1
            if not depth:
                yield start[1], code[start.end() : brace.start()]
                break


def _with_its_calls(name: str, subroutines: dict[str, str], seen: set[str]) -> str:
    seen.add(name)
    body = subroutines.get(name, "")
    called = set(re.findall(r"\bcall\s+([\w-]+)", body)) - seen
    return body + "".join(_with_its_calls(each, subroutines, seen) for each in called)
