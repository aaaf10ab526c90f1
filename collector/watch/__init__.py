"""Hears from the kernel between polls that drives or arrays have changed. None of it needs a privilege."""
