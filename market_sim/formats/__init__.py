"""Bytes to tables and back, knowing no market. Internal."""
