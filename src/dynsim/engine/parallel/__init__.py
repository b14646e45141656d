"""Tasks on ranges of items, and the threads that share them."""
