"""Many songs: finding them in a tree, and the workers that code them."""
