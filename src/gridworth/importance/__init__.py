"""Importance measures and shares, written once for any engine's Risk."""
