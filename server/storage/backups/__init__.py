"""Writes and restores backups of any release's schema, with a module for each kind of database."""
