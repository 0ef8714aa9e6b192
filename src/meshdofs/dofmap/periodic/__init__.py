"""Periodic spaces: finding which sides are linked, and identifying their entities."""
