"""Models of all the columns of a table at once: vines, and the sums and scores that rest on them."""
