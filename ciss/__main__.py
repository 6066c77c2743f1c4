"""`python -m ciss`."""

from ciss.cli import main

if __name__ == "__main__":
    main(prog_name="ciss")
