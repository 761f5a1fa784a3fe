"""The solver's compiled code. Only the compiler imports these modules."""
