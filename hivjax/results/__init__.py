"""Stored results: NetCDF files, the pieces of a sweep, when one can be reused, and what a folder holds."""
