"""gridmpc."""
