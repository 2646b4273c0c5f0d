"""Billing. It knows contracts, meters, and who got how much from whom."""
