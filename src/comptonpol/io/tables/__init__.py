"""The one reader of tables, whatever they hold and in whatever form. Start at `reading.py`."""
