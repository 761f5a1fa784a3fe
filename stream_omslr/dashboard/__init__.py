"""The live web page and its server."""
