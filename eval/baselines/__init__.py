"""What ciss is compared with: the published methods, and ordinary codecs."""
