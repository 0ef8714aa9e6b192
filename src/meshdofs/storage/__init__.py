"""Saved DOF maps."""
