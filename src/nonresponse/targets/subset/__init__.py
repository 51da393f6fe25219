"""Any target, within a subgroup of the rows."""
