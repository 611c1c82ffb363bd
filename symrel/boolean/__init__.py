"""Static graphs as Boolean functions, for cut sets and importance measures."""
