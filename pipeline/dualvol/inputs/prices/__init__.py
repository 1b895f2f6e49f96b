"""Histories of daily prices."""
