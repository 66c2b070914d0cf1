"""Interpreting the statements of a MATPOWER .m file, to get its fields without running it."""

import re

import numpy as np

from scenarios.grids.matpower.columns import COLUMNS, CONSTANTS, INDEX_FUNCTIONS
from scenarios.grids.matpower.expressions import Evaluator, Matrix, Variables
from scenarios.grids.matpower.scanner import Scanner, ScriptError, Token

DATA_FIELDS = (*COLUMNS, "baseMVA", "version", "gen_name", "genfuel")
"""The mpc fields that gridmpc reads. A statement that changes one must be understood, or fails."""

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_STATEMENT_ENDS = (";", ",", "\n", "")
_IGNORED_COMMANDS = {"disp", "fprintf", "warning", "clc", "format", "close", "tic", "toc"}
_EVAL_FUNCTIONS = {"eval", "evalc", "evalin", "assignin"}
_BLOCK_STARTS = {"if", "for", "parfor", "while", "switch", "try"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endfunction"}
_COLUMN_NAMES = re.compile(
    r"%column_names%(.*+)\n(?:[ \t]*+(?:%(?!column_names%).*+)?\n)*+[ \t]*+\w++\.([\w.]++)"
)
_UNSUPPORTED = "is not understood and could change the data; case files are never executed"


def read_fields(text: str) -> Variables:
    """Parse a case file into its fields, by name. One that gridmpc ignores may hold an error."""
    with np.errstate(all="ignore"):  # MATLAB also divides by zero; the tables are checked later
        return _CaseInterpreter(text).read()


def read_column_names(text: str) -> dict[str, list[str]]:
    """Each table's column names, from the PowerModels `%column_names%` comment above it."""
    return {field: names.replace(",", " ").split() for names, field in _COLUMN_NAMES.findall(text)}


class _CaseInterpreter:
    def __init__(self, text: str) -> None:
        self._scanner = Scanner(text)
        self._variables: Variables = {}
        self._values = Evaluator(self._scanner, self._variables)
        self._struct = "mpc"
        self._outputs: dict[str, str] = {}  # version 1: the field that each variable becomes

    def read(self) -> Variables:
        scanner = self._scanner
        while scanner.accept(";", ",", "\n"):
            pass
        if scanner.accept("function"):
            self._parse_header()
        while scanner.token.text not in ("", "return", "function"):
            if not scanner.accept(*_STATEMENT_ENDS, *_BLOCK_ENDS):
                self._parse_statement()
        fields = {self._field_of(name): value for name, value in self._variables.items()}
        if self._outputs:
            fields["version"] = Matrix.from_scalar("1", 1)
        return {name: value for name, value in fields.items() if name}

    def _field_of(self, variable: str) -> str:
        if self._outputs:
            return self._outputs.get(variable, "")
        struct, _, field = variable.partition(".")
        return field if struct == self._struct else ""

    def _is_case_data(self, variable: str) -> bool:
        return variable == self._struct or self._field_of(variable).partition(".")[0] in DATA_FIELDS

    def _parse_header(self) -> None:
        scanner = self._scanner
        names = self._parse_names() if scanner.accept("[") else [scanner.take().text]
        if not names or not scanner.accept("="):
            raise scanner.error("the function returns nothing; write function mpc = name")
        if len(names) > 1:
            by_position = zip(names, _VERSION_1_OUTPUTS, strict=False)
            renamed = {name: field for name, field in by_position if name not in _VERSION_1_OUTPUTS}
            self._outputs = {name: renamed.get(name, name) for name in names}
        else:
            self._struct = names[0]
        self._skip_statement()

    def _parse_names(self) -> list[str]:
        scanner, names = self._scanner, []
        while not scanner.accept("]"):
            if scanner.token.kind != "name" and scanner.token.text != "~":
                raise scanner.error(f"expected a name but found {scanner.token}")
            names.append(scanner.take().text)
            scanner.accept(",")
        return names

    def _parse_statement(self) -> None:
        scanner = self._scanner
        first = scanner.take()
        if first.text == "[":
            self._assign_idx_constants(first)
        elif first.text == "if":
            self._parse_if(first)
        elif first.kind == "name" and self._is_assignment(first):
            self._assign(first)
        elif first.text == "define_constants":
            self._variables |= {
                name: Matrix.from_scalar(n, first.line) for name, n in CONSTANTS.items()
            }
        elif first.text in _IGNORED_COMMANDS or (first.text == "clear" and not self._variables):
            self._skip_statement()
        else:
            raise ScriptError(first.line, f"the statement that starts with {first} {_UNSUPPORTED}")

    def _is_assignment(self, name: Token) -> bool:
        following = self._scanner.token.text
        is_variable = name.text in self._variables or "." in name.text
        return following == "=" or (following in ("(", "{") and is_variable)

    def _assign_idx_constants(self, first: Token) -> None:
        names = self._parse_names()
        self._scanner.expect("=")
        numbers = INDEX_FUNCTIONS.get(self._scanner.take().text, [])
        if len(names) > len(numbers) or any(map(self._is_case_data, names)):
            raise ScriptError(first.line, f"this assignment {_UNSUPPORTED}")
        if self._scanner.accept("("):
            self._scanner.expect(")")
        self._expect_end()
        for name, number in zip(names, numbers, strict=False):
            self._variables[name] = Matrix.from_scalar(number, first.line)

    def _parse_if(self, first: Token) -> None:
        """Interpret an `if` with a scalar condition. If it is false, skip the block."""
        switch = self._values.expression()
        self._expect_end()
        if switch.cells.size != 1 or not switch.is_numeric or np.isnan(switch.cells).any():
            raise ScriptError(first.line, f"this condition {_UNSUPPORTED}")
        depth = int(switch.cells.item() == 0)
        while depth:
            token = self._scanner.token
            if token.kind == "end":
                raise ScriptError(first.line, "this 'if' has no 'end'")
            if depth == 1 and token.text in ("else", "elseif"):
                raise self._scanner.error(f"{token} {_UNSUPPORTED}")
            depth += (token.text in _BLOCK_STARTS) - (token.text in _BLOCK_ENDS)
            self._skip_group()

    def _assign(self, name: Token) -> None:
        scanner = self._scanner
        if self._is_case_data(name.text):
            if name.text == self._struct and scanner.token.text == "=":
                self._start_struct(name)
            elif self._field_of(name.text) not in DATA_FIELDS:
                raise ScriptError(name.line, f"this assignment to {name} {_UNSUPPORTED}")
            else:
                self._variables[name.text] = self._assigned_value(name)
            return
        start = scanner.token
        try:
            scanner.expect("=")
            self._variables[name.text] = self._expression_to_end()
        except ScriptError as reason:
            self._variables[name.text] = reason
            scanner.token = start
            self._skip_statement(assignments=1)

    def _start_struct(self, name: Token) -> None:
        texts = "".join(token.text for token in self._skip_statement(assignments=1))
        has_data = any(f"{self._struct}.{field}" in self._variables for field in DATA_FIELDS)
        if texts not in ("=struct", "=struct()", "=[]") or has_data:
            raise ScriptError(name.line, f"this assignment to {name} {_UNSUPPORTED}")

    def _assigned_value(self, name: Token) -> Matrix:
        """Evaluate an assignment to a field, or to whole columns: `table(:, columns) = ...`."""
        scanner = self._scanner
        if scanner.accept("="):
            return self._expression_to_end()
        refusal = ScriptError(
            name.line,
            f"this statement changes {name.text}, but not by converting whole columns; "
            "case files are never executed, so write the values into the table",
        )
        if not all(map(scanner.accept, "(:,")):
            raise refusal
        table = self._values.variable(name)
        columns = self._values.subscript(table.cells.shape[1])
        scanner.expect(")")
        scanner.expect("=")
        value = self._expression_to_end()
        if value.cells.shape != (len(table.cells), len(columns)) or not value.is_numeric:
            raise refusal
        cells = table.cells.copy()
        cells[:, columns] = value.cells
        return Matrix(cells, table.lines)

    def _expression_to_end(self) -> Matrix:
        value = self._values.expression()
        self._expect_end()
        return value

    def _expect_end(self) -> None:
        if self._scanner.token.text not in _STATEMENT_ENDS:
            raise self._scanner.error(f"{self._scanner.token} {_UNSUPPORTED}")

    def _skip_statement(self, assignments: int = 0) -> list[Token]:
        """Skip a statement and return its tokens. An eval or extra assignment is an error."""
        tokens = []
        while self._scanner.token.text not in _STATEMENT_ENDS:
            tokens += self._skip_group()
        hidden = [token for token in tokens if token.text in _EVAL_FUNCTIONS]
        hidden += [token for token in tokens if token.text == "="][assignments:]
        if hidden:
            raise ScriptError(hidden[0].line, f"{hidden[0]} {_UNSUPPORTED}")
        return tokens

    def _skip_group(self) -> list[Token]:
        """Consume and return one token, or a whole bracketed group if the token opens one."""
        tokens, depth = [], 0
        while True:
            tokens.append(token := self._scanner.take())
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
            if depth <= 0:
                return tokens
            if token.kind == "end" or token.text == "=":
                raise ScriptError(tokens[0].line, f"a {tokens[0]} opens here and never closes")
