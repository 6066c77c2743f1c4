"""The ways of coding a segment, and the contract that they keep."""
