"""Choosing features and penalties by their score."""
