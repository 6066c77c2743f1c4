"""The papers' experiments on separation, restoration and compressive sampling."""
