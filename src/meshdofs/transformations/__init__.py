"""Base transformations and in-place products, on plain arrays."""
