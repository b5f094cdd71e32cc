"""Decides which fit serves a day, runs it, and tells when it must run again."""
