"""Global numbering and per-cell transform descriptors."""
