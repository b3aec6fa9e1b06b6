"""What a formula's model is: terms, which give each shown item a utility by a sparse design."""
