"""Follows the manual, as it is written, in a throwaway Debian system."""
