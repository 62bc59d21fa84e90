"""The method and the experiments of A. Gregory's paper (arXiv 1805.05168)."""
