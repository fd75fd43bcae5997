"""The printed claims of four papers, and the routes that check them. Private: use `symq verify`."""
