"""Rounded times."""
