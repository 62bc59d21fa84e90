"""The remote methods that are generated from the verbs' declarations."""
