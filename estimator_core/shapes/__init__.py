"""A shape is a plain function from a drawing's dimensions to a network."""
