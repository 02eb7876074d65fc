"""Result folders: their tables, manifest, checkpoint and lock."""
