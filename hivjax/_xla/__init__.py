"""Steering the XLA compiler: barriers, transposes and options. There is no epidemiology here."""
