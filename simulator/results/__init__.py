"""Result tables: made day by day, kept in memory or in a folder, and read again."""
