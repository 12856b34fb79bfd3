"""Importing these adds their verbs to the program, in the order of its help."""

from gridworth.cli.app import app
from gridworth.cli.verbs import adequacy, market, own_data

__all__ = ["adequacy", "app", "market", "own_data"]
