from pathlib import Path

from scenarios.key_table import key_table


def test_the_manuals_keys_are_current():
    page = Path(__file__).parents[2] / "docs" / "keys.md"
    assert page.read_text("utf-8") == key_table(), "python -m scenarios.key_table > docs/keys.md"
