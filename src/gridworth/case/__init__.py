"""The case: its schema, its parsed tables and the rules that they must keep."""
