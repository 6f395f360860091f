"""nginx's configuration files, read into a tree of directives with every `include` in place."""

import glob
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from hashlib import md5
from pathlib import Path

_TOKEN = re.compile(
    r"""\s+|\#.*
    |(?P<mark>[;{}])
    |"(?P<double>(?:\\[\s\S]|[^"\\])*)"|'(?P<single>(?:\\[\s\S]|[^'\\])*)'
    |(?P<bare>(?:\\[\s\S]|\$\{|[^\s;{\\])+)""",
    re.VERBOSE,
)
_LUA_TOKEN = re.compile(
    r"""(?:--)?\[(=*)\[[\s\S]*?\]\1\]|--.*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|[{}]"""
)
_MOST_DEPTH = 50


@dataclass
class Directive:
    """One directive, with those in its block. A Lua block's code is its last argument."""

    name: str
    arguments: list[str]
    place: str
    """The file and line, for messages."""
    block: list["Directive"] = field(default_factory=list)

    def named(self, name: str) -> list["Directive"]:
        return [each for each in self.block if each.name == name]

    def walk(self, *outer: "Directive") -> Iterator[tuple["Directive", ...]]:
        """Each directive within, followed by the blocks around it from the innermost outward."""
        for each in self.block:
            yield each, self, *outer
            yield from each.walk(self, *outer)


class Configuration:
    """All of one nginx's configuration. Creating it raises `OSError` if a file cannot be read."""

    def __init__(self, main: Path) -> None:
        self.patterns: list[str] = []
        """The main file and the pattern of every `include`, which together name all the files."""
        self.changed_at = 0.0
        self._digests: dict[int, list[str]] = {}
        self._folder = main.parent
        self.root = Directive("main", [], str(main), self._include(glob.escape(str(main)), 0))

    @property
    def digest(self) -> str:
        """Of the files' contents, as restock's Lua works it out when nginx starts."""
        digests = (each for number in sorted(self._digests) for each in self._digests[number])
        return _md5("".join(digests).encode())

    def _include(self, pattern: str, depth: int) -> list[Directive]:
        pattern = str(self._folder / pattern)
        digests = self._digests[len(self.patterns)] = []
        self.patterns.append(pattern)
        names = sorted(glob.glob(pattern)) or [pattern] * (not glob.has_magic(pattern))  # noqa: PTH207
        directives = []
        for file in map(Path, names if depth < _MOST_DEPTH else ()):
            content = file.read_bytes()
            digests.append(_md5(content))
            self.changed_at = max(self.changed_at, file.stat().st_mtime)
            directives += self._parse(content.decode(errors="replace"), file, depth)
        return directives

    def _parse(self, text: str, file: Path, depth: int) -> list[Directive]:
        blocks: list[list[Directive]] = [[]]
        for words, ending, line in _statements(text):
            if ending == "}":
                del blocks[max(len(blocks) - 1, 1) :]
            elif ending == ";" and len(words) == 2 and words[0] == "include":
                blocks[-1] += self._include(words[1], depth + 1)
            elif words:
                blocks[-1].append(directive := Directive(words[0], words[1:], f"{file}:{line}"))
                if ending == "{":
                    blocks.append(directive.block)
        return blocks[0]


def _statements(text: str) -> Iterator[tuple[list[str], str, int]]:
    """The words of each statement, the mark that ends it, and its line."""
    words: list[str] = []
    at = counted = 0
    line = 1
    while token := _TOKEN.match(text, at):
        at = token.end()
        if token.lastgroup is None:
            continue
        if not words:
            line, counted = line + text.count("\n", counted, token.start()), token.start()
        if token.lastgroup != "mark":
            words.append(token[token.lastgroup])
            continue
        ending = token["mark"]
        if ending == "{" and words and words[0].endswith("_by_lua_block"):
            end = _end_of_lua(text, at)
            words.append(text[at:end])
            at, ending = end + 1, ";"
        yield words, ending, line
        words = []


def _end_of_lua(text: str, start: int) -> int:
    depth = 1
    for token in _LUA_TOKEN.finditer(text, start):
        depth += (token[0] == "{") - (token[0] == "}")
        if not depth:
            return token.start()
    return len(text)


def _md5(content: bytes) -> str:
    return md5(content, usedforsecurity=False).hexdigest()
