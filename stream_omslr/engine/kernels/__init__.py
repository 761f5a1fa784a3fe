"""The table's compiled code. Only the compiler imports these modules."""
