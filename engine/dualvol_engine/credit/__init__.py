"""Counterparty default, as a controlled discount."""
