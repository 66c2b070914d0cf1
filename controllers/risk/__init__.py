"""Margins against forecast error: generation headroom, and spare capacity on lines."""
