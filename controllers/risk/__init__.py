"""Margins that are sized from the forecast's spread: headroom, and room on lines."""
