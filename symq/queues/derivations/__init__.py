"""The steps behind each result. They share no formula with the models, whose answers they must arrive at."""
