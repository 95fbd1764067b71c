"""A fitted model and its data as one HTML page, for a reader who runs no Python."""

from skdegrade._report.page import report

__all__ = ["report"]
