"""Results as records, words, CSV and pictures. It imports no other package, so all may use it."""
