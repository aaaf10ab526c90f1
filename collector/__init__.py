"""Drives in, readings out."""
