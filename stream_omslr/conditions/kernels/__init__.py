"""The alert rule's compiled code. Only the compiler imports these modules."""
