"""The account: orders, fills, the books and their value."""
