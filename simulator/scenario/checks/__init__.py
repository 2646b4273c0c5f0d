"""Faults and remarks, each with its place."""
