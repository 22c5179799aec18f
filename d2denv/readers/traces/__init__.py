"""Recorded requests and recorded movement."""
