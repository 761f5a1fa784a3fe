"""One reader for price files as people have them."""
