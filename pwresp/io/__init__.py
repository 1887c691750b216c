"""Files in and out: structures, saved states, tables and plots."""
