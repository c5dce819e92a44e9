"""Distributions, links and attribution measures: what a parameter vector means."""
