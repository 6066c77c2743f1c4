"""The lossless mode: every sample of every stem, given the very samples of the mix.

It keeps each stem at its own rate, and its segments do not overlap, so it does not follow
`ciss.modes.contract`. bitstream/FORMAT.md specifies the payload.
"""
