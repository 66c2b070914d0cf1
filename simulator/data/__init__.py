"""The plain records that all other code passes around: tables, series and operating points."""
