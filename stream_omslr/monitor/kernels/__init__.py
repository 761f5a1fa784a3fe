"""The compiled code of a tick's way to its table. Only the compiler imports these modules."""
