"""The catalogue of element families."""
