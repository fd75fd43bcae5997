"""Samplers, sample paths and estimators. They know no model, and use no formula of one."""
