"""Leaderboard entries: making one, and checking one."""
