"""Checks what the caller passed, and makes a `Panel` of it."""
