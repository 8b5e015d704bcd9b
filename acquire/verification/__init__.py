"""Writes the bench for a meter's whole verification against a source."""
