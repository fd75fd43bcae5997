"""From an answer to digits: floats, arrays and lambdified functions, and how far their digits can be trusted."""
