"""Calls to R: its session, its data format, and multiple imputation by mice."""
