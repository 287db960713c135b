"""A model with no noise is fitted to the data's path. Begin with `fit`."""
