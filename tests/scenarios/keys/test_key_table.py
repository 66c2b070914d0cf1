from pathlib import Path

from scenarios.keys.key_table import key_table


def test_the_manuals_keys_are_current():
    page = Path(__file__).parents[3] / "docs" / "keys.md"
    assert page.read_text("utf-8") == key_table(), (
        "python -m scenarios.keys.key_table > docs/keys.md"
    )
