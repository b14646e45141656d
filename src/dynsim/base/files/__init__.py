"""Reading what users save: text in any encoding, tables, workbooks, and their numbers and times."""
