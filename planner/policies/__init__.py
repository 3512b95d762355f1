"""Sampling policies: the programs and searches that choose a schedule."""
