"""Running a case: from its checked tables, through the engine, to a result file. Internal."""
