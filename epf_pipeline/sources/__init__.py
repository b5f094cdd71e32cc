"""Readers and download clients, a module per operator."""
