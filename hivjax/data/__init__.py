"""Observations, the tables that people bring, and measures of fit."""
