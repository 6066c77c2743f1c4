"""Side data inside a sound file: a module for each carrier, and `carriers` to choose among them.

Each module has the three functions of a `carriers.Carriage`. None of them decodes sound.
"""
