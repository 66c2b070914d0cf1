"""Splitting MATLAB source text into tokens."""

import re
from dataclasses import dataclass

_CONTINUATION = "\v"  # stands for the end of a continued line: a space that counts as a line
# A quote straight after a value is a transpose and opens no string.
_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n\v]|'')*+'|"(?:[^"\n\v]|"")*+\""""
_CODE_BEFORE_COMMENT = re.compile(rf"""(?:[^%#'".]++|\.(?!\.\.)|{_STRING}|['"])*+""")
_TOKEN = re.compile(
    r"(?P<space>[^\S\n]*+)(?:"
    r"(?P<number>(?:[0-9]++(?:\.(?![*/^])[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)"
    r"|(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)"
    rf"|(?P<string>{_STRING})"
    r"|(?P<sign>\.[*/^]|[=~<>]=|[\s\S])"
    r"|(?P<end>\Z))"
)
_NUMERIC_ROW = re.compile(r"[-+0-9.eEInf \t,]*+(?=[;\n\]])")
_STRAY_COMMA = re.compile(r"(?:^|,)\s*+,")


class ScriptError(Exception):
    """A case file's text cannot be parsed or evaluated. Holds the line number and the cause."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause


@dataclass(frozen=True, slots=True)
class Token:
    kind: str
    text: str
    line: int
    start: int
    is_spaced: bool  # whether a space comes before it

    def __str__(self) -> str:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        return ends.get(self.text, repr(self.text[:40]))


class Scanner:
    """Reads MATLAB code token by token. `token` is the next one, not yet consumed."""

    def __init__(self, text: str) -> None:
        self._code = _without_comments(text)
        self._move_to(0, 1)

    def take(self) -> Token:
        token = self.token
        self._move_to(token.start + len(token.text), token.line + (token.text == "\n"))
        return token

    def accept(self, *texts: str) -> bool:
        if found := self.token.text in texts:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.error(f"expected {text!r} but found {self.token}")

    def error(self, cause: str) -> ScriptError:
        return ScriptError(self.token.line, cause)

    def is_followed_by_space(self) -> bool:
        end = self.token.start + len(self.token.text)
        return self._code[end : end + 1].isspace()

    def take_numeric_row(self) -> list[float] | None:
        """Consume a whole matrix row of plain numbers, for speed. Returns None for other rows."""
        match = _NUMERIC_ROW.match(self._code, self.token.start)
        if not match or ("," in match[0] and _STRAY_COMMA.search(match[0])):
            return None
        try:
            row = list(map(float, match[0].replace(",", " ").split()))
        except ValueError:
            return None
        self._move_to(match.end(), self.token.line)
        return row

    def _move_to(self, position: int, line: int) -> None:
        match = _TOKEN.match(self._code, position)
        assert match is not None
        kind, space = str(match.lastgroup), match["space"]
        line += space.count(_CONTINUATION)
        self.token = Token(kind, match[kind], line, match.start(kind), bool(space))


def _without_comments(text: str) -> str:
    pieces: list[str] = []
    blocks: list[int] = []  # the lines on which open block comments start
    for number, line in enumerate(text.replace(_CONTINUATION, " ").split("\n"), 1):
        bare = line.strip()
        if bare in ("%{", "#{"):
            blocks.append(number)
        elif blocks and bare in ("%}", "#}"):
            blocks.pop()
        if blocks or bare.startswith(("%", "#")):
            pieces.append(_CONTINUATION)  # a comment line does not end a continued one
            continue
        code = _CODE_BEFORE_COMMENT.match(line)
        assert code is not None
        pieces.append(code[0] + (_CONTINUATION if line.startswith("...", code.end()) else "\n"))
    if blocks:
        raise ScriptError(blocks[0], "a block comment opens here and never closes")
    return "".join(pieces)[:-1]
