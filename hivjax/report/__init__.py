"""Figures, and the HTML page."""

from hivjax.report import figures

__all__ = ["figures"]
