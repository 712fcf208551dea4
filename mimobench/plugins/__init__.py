"""The contract that every detector keeps, and how one is named, found, loaded and checked."""
