"""A file and a mix become stems: find and match the mix, decode segments, join them."""
