"""An observable is a weighted sum of products of factors on separate modes."""
