"""The distributions that a user builds."""
