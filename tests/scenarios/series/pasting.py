"""Doing what a message asks: pasting its lines into the scenario."""

import re

from tests.scenario_files import problems_of


def pasted(path):
    """The scenario, with the lines that its refusal offers added to the tables that it names."""
    offers = re.findall(r"under \[(\w+)\]:((?:\n    .*)+)", problems_of(path))
    assert offers
    text = path.read_text(encoding="utf-8")
    for table, lines in dict.fromkeys(offers):
        if f"[{table}]\n" in text:
            text = text.replace(f"[{table}]\n", f"[{table}]{lines}\n")
        else:
            text = re.sub(r"\n    (?!#)", f"\n{table}.", lines) + "\n" + text
    path.write_text(text, encoding="utf-8")
    return path
