"""From images to a better image: convert, repair and merge."""
